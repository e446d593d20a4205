"""When a run ends, and what that ending is called."""

import math
from typing import NamedTuple

from proxfed.config.schema import Stop
from proxfed.protocol.ledger import Communication
from proxfed.server.events import Quality, Status

# A logistic loss has bounded gradients, so too large a stepsize may swing for ever without overflowing. A run outside
# its theorem's conditions is therefore also given up when grad_norm grows this much,
_BLOW_UP = 1e8
# or when grad_norm has not fallen by a tenth for this many rounds, and for twice as many as it took to get there,
_PATIENCE = 200
_IMPROVEMENT = 0.9
# unless it has fallen this far, where rounding may be what stops it.
_NEAR_ROUNDING = 1e-10


class Ending(NamedTuple):
    status: Status
    reason: str


class Stopping:
    def __init__(self, stop: Stop, broken_condition: str | None) -> None:
        self._stop, self._broken_condition = stop, broken_condition
        self._first: tuple[float, float] | None = None
        self._best, self._best_round = math.inf, 0

    def limit(self, rounds: int, seconds: float, sent: Communication) -> Ending | None:
        stop = self._stop
        used = {"rounds": rounds, "seconds": seconds, "bytes": sent.uplink_bytes + sent.downlink_bytes}
        for name, limit in (("rounds", stop.rounds), ("seconds", stop.seconds), ("bytes", stop.bytes)):
            if limit is not None and used[name] >= limit:
                return Ending("limit", f"reached stop.{name} = {limit:,}")
        return None

    def judge(self, round: int, quality: Quality, at_limit: bool) -> Ending | None:
        objective, grad_norm = quality.objective or 0.0, quality.grad_norm or 0.0
        if not math.isfinite(objective + grad_norm):
            return self.diverged("the objective is no longer finite")
        for name, target in self._stop.targets().items():
            value = getattr(quality, name)
            if value >= target if name == "test_accuracy" else value <= target:
                return Ending("converged", f"reached stop.{name} = {target:g}")
        self._first = first_objective, first_norm = self._first or (objective, grad_norm)
        if grad_norm < _IMPROVEMENT * self._best:
            self._best, self._best_round = grad_norm, round
        if not self._broken_condition or grad_norm <= _NEAR_ROUNDING * first_norm:
            return None
        if grad_norm > _BLOW_UP * first_norm:
            return self.diverged(f"grad_norm grew from {first_norm:.3g} to {grad_norm:.3g}")
        if round - self._best_round >= max(_PATIENCE, 2 * self._best_round):
            return self.diverged(f"grad_norm has not fallen since round {self._best_round}")
        if at_limit and objective > first_objective:
            return self.diverged(f"the objective rose from {first_objective:.3g} to {objective:.3g}")
        return None

    def diverged(self, symptom: str) -> Ending:
        return Ending("diverged", f"{symptom}; {self._broken_condition or 'check model.x0 and the scale of the data'}")

    def missed(self, quality: Quality) -> str | None:
        """The warning for a run that ends at a limit."""
        misses = [
            f"{name} is {getattr(quality, name):.3g}, not {goal:g}" for name, goal in self._stop.targets().items()
        ]
        return f"the target was missed: {' and '.join(misses)}" if misses else None
