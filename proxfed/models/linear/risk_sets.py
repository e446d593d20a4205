"""Cox's partial likelihood of one stratum, with Efron's ties (JASA 1977), as a function of the rows' scores.

The d events of one time give d terms. In term l = 0, ..., d - 1, the rows with those events are at risk with the share
1 - l/d, and the other rows that are still followed with all their weight. Here d is the sum of the frequency weights,
so a row of weight 2 is two tied rows. If d is no whole number, its fraction is the weight of one last term.
"""

import numpy as np
from scipy import sparse

from proxfed.arrays import Floats, Matrix
from proxfed.compiling import compiled
from proxfed.errors import InputError
from proxfed.models.linear.design import gram, scaled_rows

# Each event is a term, so weights could ask for any amount of memory.
_MOST_EXTRA_TERMS = 5_000_000


class FollowUp:
    """What does not depend on the model. The rows are in the order of their times, and each time has an event.

    A censored row belongs to the last event's time that it lived to see, so none may end before the first event.
    """

    def __init__(self, times: Floats, events: Floats, frequencies: Floats) -> None:
        self.events, self.frequencies = events, frequencies
        event_times = np.unique(times[events > 0])
        self.time_of_row = np.searchsorted(event_times, times, side="right") - 1
        self.first_rows = np.searchsorted(times, event_times)
        self.event_counts = np.bincount(self.time_of_row, events * frequencies, len(event_times))
        if self.event_counts.sum() > len(times) + _MOST_EXTRA_TERMS:
            raise InputError(
                f"data.weight: the weights make {self.event_counts.sum():.3g} events at one client, and cox takes at "
                f"most {_MOST_EXTRA_TERMS:,} more than it has rows; check that the column holds frequencies"
            )
        terms = np.ceil(self.event_counts).astype(np.int64)
        self.time_of_term = np.repeat(np.arange(len(terms)), terms)
        before = np.arange(terms.sum()) - (terms.cumsum() - terms)[self.time_of_term]
        remaining = self.event_counts[self.time_of_term] - before
        self.shares, self.term_weights = remaining / self.event_counts[self.time_of_term], np.minimum(remaining, 1)

    def largest_at_risk(self, values: Floats) -> Floats:
        """For each time."""
        return np.asarray(np.maximum.accumulate(values[::-1])[::-1][self.first_rows])

    def sum_by_time(self, rows: Matrix) -> Floats:
        if rows.ndim == 1:
            return np.bincount(self.time_of_row, rows, len(self.first_rows)).astype(np.float64, copy=False)
        count = rows.shape[0]
        starts, shape = np.append(self.first_rows, count), (len(self.first_rows), count)
        sums = sparse.csr_array((np.ones(count), np.arange(count), starts), shape=shape) @ rows
        return np.asarray(sums.toarray() if sparse.issparse(sums) else sums)


class RiskSets:
    """At given scores. Each time's risks are relative to its largest, so none overflows and no sum underflows."""

    def __init__(self, follow_up: FollowUp, scores: Floats) -> None:
        self._follow_up, largest = follow_up, follow_up.largest_at_risk(scores)
        # What takes the next time's risks to the unit of this time.
        self._decay = np.exp(np.diff(largest))
        self._log_risks = scores - largest[follow_up.time_of_row]
        self._risks = np.exp(self._log_risks)
        self._denominators = self._in_terms(np.ones(len(scores)))
        self._hazards = follow_up.term_weights / self._denominators

    def loss(self) -> float:
        """Minus the logarithm of the partial likelihood."""
        follow_up = self._follow_up
        own = follow_up.events * follow_up.frequencies * self._log_risks
        return float(np.sum(follow_up.term_weights * np.log(self._denominators)) - own.sum())

    def slopes(self) -> Floats:
        return self._follow_up.frequencies * (self._expected_events() - self._follow_up.events)

    def curve(self, directions: Floats) -> Floats:
        """The Hessian in the scores, times `directions`."""
        means = self._in_terms(directions) / self._denominators
        between = self._risks * self._while_at_risk(*self._by_share(self._hazards * means, 0, 1))
        return np.asarray(self._follow_up.frequencies * (self._expected_events() * directions - between))

    def information(self, rows: Matrix) -> Floats:
        """The sum over the terms of the rows' covariance within the risk set."""
        others, failing = self._at_risk(rows)
        plain, once, twice = self._by_share(self._hazards / self._denominators, 0, 1, 2)
        mixed = others.T @ (once[:, None] * failing)
        means = gram(others, plain) + gram(failing, twice) + (mixed + mixed.T)
        return np.asarray(gram(rows, self._follow_up.frequencies * self._expected_events()) - means)

    def score_residuals(self, rows: Matrix) -> Floats:
        """Of one copy of each row (Therneau and Grambsch, "Modeling Survival Data", 2000, section 4.5)."""
        follow_up, (others, failing) = self._follow_up, self._at_risk(rows)

        def sum_of_means(factors: Floats, power: int) -> Floats:
            first, second = self._by_share(factors / self._denominators, power, power + 1)
            return np.asarray(first[:, None] * others + second[:, None] * failing)

        rows = rows.toarray() if sparse.issparse(rows) else rows
        at_event = sum_of_means(follow_up.term_weights, 0) / follow_up.event_counts[:, None]
        observed = follow_up.events[:, None] * (rows - at_event[follow_up.time_of_row])
        means = self._risks[:, None] * self._while_at_risk(
            sum_of_means(self._hazards, 0), sum_of_means(self._hazards, 1)
        )
        return np.asarray(observed - (self._expected_events()[:, None] * rows - means))

    def _expected_events(self) -> Floats:
        return self._risks * self._while_at_risk(*self._by_share(self._hazards, 0, 1))

    def _at_risk(self, values: Matrix) -> tuple[Floats, Floats]:
        """For each time, the sums of risk times value: of the rows that outlast it, and of those with its events."""
        follow_up, risks = self._follow_up, self._follow_up.frequencies * self._risks
        others, failing = (
            follow_up.sum_by_time(each * values if values.ndim == 1 else scaled_rows(values, each))
            for each in (risks * (1 - follow_up.events), risks * follow_up.events)
        )
        others += _carried((others + failing)[::-1], self._decay[::-1])[::-1]
        return others, failing

    def _in_terms(self, values: Floats) -> Floats:
        (others, failing), times = self._at_risk(values), self._follow_up.time_of_term
        return others[times] + self._follow_up.shares * failing[times]

    def _by_share(self, of_terms: Floats, *powers: int) -> list[Floats]:
        """For each power, the sums by time of these values times that power of their terms' shares."""
        times, shares = self._follow_up.time_of_term, self._follow_up.shares
        return [np.bincount(times, of_terms * shares**power).astype(np.float64, copy=False) for power in powers]

    def _while_at_risk(self, whole: Floats, shared: Floats) -> Floats:
        """For each row, the sum of `whole` over the times that it outlasts, and `shared` at the time of its event."""
        earlier, follow_up = _carried(whole, self._decay), self._follow_up
        both = np.concatenate([earlier + whole, earlier + shared])
        return np.asarray(both[follow_up.time_of_row + len(whole) * (follow_up.events > 0)])


def _carried(values: Floats, decay: Floats) -> Floats:
    """For each entry the sum of those before it, each times the decays between the two."""
    out = np.zeros(values.shape)
    if out.size:
        _carry(np.array(values, order="C").reshape(len(values), -1), decay.copy(), out.reshape(len(values), -1))
    return out


@compiled
def _carry(values: Floats, decay: Floats, out: Floats) -> None:
    for time in range(len(decay)):
        for column in range(values.shape[1]):
            out[time + 1, column] = decay[time] * (out[time, column] + values[time, column])
