"""Results in words and short numbers, the same in the terminal and on the page."""

from collections.abc import Callable
from typing import NamedTuple

from proxfed.errors import listing
from proxfed.report.comparison.results import METRIC_PREFIX, Pricing, Results, Series
from proxfed.report.tables import secure_sums_text

_MOST_METRICS = 4


def count(value: float) -> str:
    return f"{value:,.0f}" if value < 1e4 else _scaled(value, "").replace(" ", "")


def size(value: float) -> str:
    return _scaled(value, "B")


def duration(seconds: float) -> str:
    for unit, length, least in (("d", 86400, 3), ("h", 3600, 2), ("min", 60, 10), ("s", 1, 1)):
        if seconds >= least * length:
            return f"{_digits(seconds / length)} {unit}"
    return f"{_digits(seconds * 1000)} ms"


class ResultColumn(NamedTuple):
    heading: str
    number: str
    show: Callable[[float], str]
    has_range: bool = True

    def cell(self, series: Series) -> tuple[str, str]:
        """The median, and the range if there is one to see."""
        if (spread := series.spreads.get(self.number)) is None:
            return "-", ""
        median, least, most = map(self.show, spread)
        if least == most or not self.has_range:
            return median, ""
        number, _, unit = least.partition(" ")
        return median, f"{number if unit == most.partition(' ')[2] else least}-{most}"


_TOTAL = ResultColumn("total bytes", "total_bytes", size)
_TOTALCOM = ResultColumn("TotalCom", "totalcom_bytes", size)
_PREDICTED = (
    ResultColumn("predicted time", "predicted_seconds", duration),
    ResultColumn("predicted bytes", "predicted_bytes", size),
)
_MEASURES = {column.number: column for column in (_TOTAL, _TOTALCOM, *_PREDICTED)}


def columns(results: Results) -> list[ResultColumn]:
    """What a user pays comes first, and the papers' measures last."""
    return [
        _TOTAL,
        *(_PREDICTED if results.pricing.link else ()),
        error_column(results),
        *(
            ResultColumn(name.removeprefix(METRIC_PREFIX), name, "{:.4g}".format)
            for name in results.metrics[:_MOST_METRICS]
        ),
        ResultColumn("rounds", "rounds", count),
        ResultColumn("local steps", "local_steps", count),
        _TOTALCOM,
        ResultColumn("floats up", "uplink_floats", count),
        ResultColumn("floats down", "downlink_floats", count),
        ResultColumn("bytes up", "uplink_bytes", size),
        ResultColumn("bytes down", "downlink_bytes", size),
    ]


def error_column(results: Results) -> ResultColumn:
    summaries = [run.summary for series in results.series for run in series.completed if run.summary]
    if summaries and all(each.grad_norm is None and each.test_accuracy is not None for each in summaries):
        return ResultColumn("test accuracy", "test_accuracy", "{:.2%}".format, has_range=False)
    known = (
        name
        for name in ("rel_error", "grad_norm", "objective")
        if all(getattr(each, name) is not None for each in summaries)
    )
    name = next(known, "grad_norm") if summaries else "grad_norm"
    return ResultColumn(name, name, "{:.1e}".format, has_range=False)


def status_word(status: str, target: str) -> str:
    return "missed" if status == "limit" and target else status


def outcome(series: Series, target: str) -> str:
    words = {status_word(status, target): runs for status, runs in series.statuses.items()}
    return next(iter(words)) if len(words) == 1 else ", ".join(f"{runs} {word}" for word, runs in words.items())


def problem(results: Results) -> str:
    summaries = [run.summary for series in results.series for run in series.runs if run.summary]
    kinds = (
        f"{f'{each.loss} loss' if each.loss else 'random quadratics'}, {each.clients:,} clients, d = {each.dimension:,}"
        + (f"; the sums were {secure_sums_text(each.secure_sums.groups)}" if each.secure_sums else "")
        for each in summaries
    )
    return "; ".join(dict.fromkeys(kinds))


def link_in_words(pricing: Pricing) -> str:
    link = pricing.link
    assert link
    whose = "shared by all clients" if link.shared else "for each client"
    return f"{link.uplink} up and {link.downlink} down {whose}, latency {link.latency}"


def legend(results: Results) -> list[str]:
    """What a reader needs in order to understand the table."""
    seeds, pricing = max(len(series.runs) for series in results.series), results.pricing
    lines = [f"Costs to reach {results.target}."] if results.target else []
    lines += [f"Median and range over {seeds} seeds."] * (seeds > 1)
    lines += [
        "Total bytes are all that a run sends" + ", the search for x* included" * ("rel_error" in results.target) + "."
    ]
    lines += [
        f"Up and down are the method's own messages, summed over clients. TotalCom = up + {pricing.alpha:g} x down."
    ]
    if pricing.link:
        lines.append(f"Link: {link_in_words(pricing)}. Predicted bytes include the headers of TCP and TLS.")
    if results.target and any(series.statuses["limit"] for series in results.series):
        lines.append("A run that missed the target is counted up to its limit, so its true cost is higher.")
    if results.differences:
        lines.append(f"The runs differ in {listing(results.differences)}, so they do not all have the same task.")
    return lines


def setbacks(results: Results) -> list[str]:
    """Why runs diverged or failed: the first cause of each kind for each label."""
    return [
        f"{series.label} {status}: {next(run.reason for run in series.runs if run.status == status)}"
        for series in results.ranked
        for status in ("diverged", "failed")
        if series.statuses[status]
    ]


def verdict(results: Results) -> str:
    if any(series.statuses["unfinished"] or series.statuses["interrupted"] for series in results.series):
        return "No winner yet: some runs have not ended."
    if not (able := [series for series in results.ranked if series.converged]):
        has_target = results.target or results.differences
        return f"No winner: {'none reached the target with every seed' if has_target else 'stop names no target'}."
    name, _, show, _ = _MEASURES[results.measure]
    best, *others = (series.spreads[results.measure] for series in able)
    if tied := [series.label for series, cost in zip(able[1:], others, strict=True) if cost.median == best.median]:
        return f"Winner by {name}: a tie of {listing([able[0].label, *tied])}, with {show(best.median)}."
    words = f"Winner by {name}: {able[0].label}, with {show(best.median)}."
    if others:
        overlap = "; their ranges overlap" if others[0].min <= best.max else ""
        words += f" Next is {able[1].label}, with {show(others[0].median)}{overlap}."
    return words


def _scaled(value: float, unit: str) -> str:
    power = next((power for power in range(5) if value < 999.5 * 1000**power), 5)
    return f"{_digits(value / 1000**power)} {' kMGTP'[power].strip()}{unit}"


def _digits(value: float) -> str:
    return f"{value:.3g}" if value < 999.5 else f"{value:,.0f}"
