"""When a run has converged or diverged."""

from proxfed.solvers.cores.base import Iterate

_DIVERGED = 1e100


class StoppingRule:
    """Converged means small residuals in an unbroken stretch of iterations that saw every h_i and about all of f.

    One small residual would not do: while a prox is skipped, x settles at the optimum of a problem without it.
    """

    def __init__(self, tolerance: float | None, rows: int, pass_length: int) -> None:
        self._tolerance, self._rows, self._pass_length = tolerance, rows, pass_length
        self._seen: set[int] = set()
        self._stretch = 0

    def verdict(self, iterate: Iterate) -> str | None:
        if not iterate.residual < _DIVERGED:
            return "diverged"
        if self._tolerance is None:
            return None
        if iterate.residual > self._tolerance:
            self._seen, self._stretch = set(), 0
            return None
        self._seen.update(iterate.seen)
        self._stretch += 1
        return "converged" if len(self._seen) == self._rows and self._stretch >= self._pass_length else None
