"""Ends a run that is restarted again and again without getting any further."""

from proxfed.errors import RunError

MOST_FRUITLESS_RESTARTS = 5


class RetryBudget:
    def __init__(self) -> None:
        self._furthest, self._fruitless = -1, 0

    def allow_restart(self, cause: str, round: int) -> None:
        self._fruitless = 1 if round > self._furthest else self._fruitless + 1
        self._furthest = max(self._furthest, round)
        if self._fruitless > MOST_FRUITLESS_RESTARTS:
            raise RunError(f"{self._fruitless} restarts in a row got no further than round {self._furthest}: {cause}")
