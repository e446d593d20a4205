"""What a site has spent of its privacy, over all runs. It lies beside the site's keys, where no checkpoint reaches.

The file has a JSON object on each line, and only grows: first its format, then budgets and releases as they came.
"""

import json
import math
import os
from collections import defaultdict
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from proxfed import storage
from proxfed.aggregation.private.accounting import cost_of, epsilon_of
from proxfed.errors import InputError
from proxfed.locking import lock_folder

FORMAT = 1
FILE_NAME = "privacy-ledger.jsonl"
DEFAULT_DELTA = 1e-5
# Costs that add up to a budget may pass it by their rounding. The margin in a release's sensitivity pays for this.
_ROUNDING = 1 + 1e-9


class PrivacyRefusal(InputError):
    """The site will not do what the server asks. The message says nothing of single rows, so the server may hear it."""


class Budget(NamedTuple):
    epsilon: float
    delta: float
    unit: str

    @property
    def cost(self) -> float:
        return cost_of(self.epsilon, self.delta)


class PrivacyLedger:
    """As it is made, it is kept in memory alone. `open` gives one that lasts."""

    def __init__(self) -> None:
        # The most that all runs together may cost. Without one, each run is only held to its own.
        self.budget: Budget | None = None
        self.unit: str | None = None
        self._cost_of_run: dict[str, float] = defaultdict(float)
        # For each view, the keyed digest of the sum that was released under it.
        self._sums: dict[str, str] = {}
        self._path: Path | None = None
        self._lock: IO[bytes] | None = None
        # Of the file's whole lines, and of the file as this process last saw it.
        self._size = self._seen_size = 0

    @classmethod
    def open(cls, folder: Path) -> Self:
        """It is this process's alone until `close`. The file is made with its first entry."""
        ledger = cls()
        ledger._path = path = folder / FILE_NAME
        try:
            ledger._lock = lock_folder(folder)
        except OSError as error:
            raise _unwritable(path, error) from None
        except InputError:
            raise InputError(f"another join is using the privacy ledger in {folder}; wait until it has ended") from None
        try:
            ledger._read(path)
        except InputError:
            ledger.close()
            raise
        return ledger

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    @property
    def spent(self) -> float:
        return math.fsum(self._cost_of_run.values())

    def balance(self) -> str:
        """For the operator, of a ledger with a budget. Epsilons do not add up, so what is left is not a difference."""
        assert self.budget
        epsilon, delta, unit = self.budget
        spent, left = epsilon_of(self.spent, delta), epsilon_of(self.budget.cost - self.spent * _ROUNDING, delta)
        return (
            f"epsilon {spent:.4g} of {epsilon:g} is spent for each {unit}, at delta {delta:g}, which leaves a run "
            f"epsilon {_rounded_down(left):g}"
        )

    def set_budget(self, epsilon: float, delta: float | None = None, unit: str | None = None) -> None:
        """What is not given stays as it was. What was spent stays spent."""
        delta = delta or (self.budget.delta if self.budget else DEFAULT_DELTA)
        budget = Budget(epsilon, delta, unit or self.unit or "row")
        self._require_unit(budget.unit)
        if budget != self.budget:
            self._append({"budget": budget.cost, **budget._asdict()})

    def require_room(self, run: str, plan: Budget) -> None:
        """Before a run sends anything. One that is resumed needs only what it has not yet paid for."""
        self._require_unit(plan.unit)
        self._require_within_budget(plan.cost - self._cost_of_run[run], plan)
        # An empty write shows now whether a release could be booked.
        self._write(b"")

    def book(self, run: str, plan: Budget, view: str, sum_digest: str, cost: float) -> None:
        """When this returns, the release is on disk. One that was made before costs nothing."""
        if view in self._sums:
            if self._sums[view] != sum_digest:
                raise PrivacyRefusal(
                    "this site's rows have changed since it first gave this sum; restore them, or start a new run"
                )
            return
        self._require_unit(plan.unit)
        if not self._cost_of_run[run] + cost <= plan.cost * _ROUNDING:
            raise PrivacyRefusal(f"the server asks for more than the run's own privacy.epsilon of {plan.epsilon:g}")
        self._require_within_budget(cost, plan)
        self._append({"cost": cost, "unit": plan.unit, "run": run, "view": view, "sum": sum_digest})

    def _require_unit(self, unit: str) -> None:
        if self.unit not in (None, unit):
            raise PrivacyRefusal(
                f"this site's privacy ledger counts for each {self.unit}, so the unit cannot be {unit}"
            )

    def _require_within_budget(self, cost: float, plan: Budget) -> None:
        if self.budget and not self.spent + cost <= self.budget.cost * _ROUNDING:
            asked = f"privacy.epsilon {plan.epsilon:g} at delta {plan.delta:g}"
            raise PrivacyRefusal(f"{asked} is beyond this site's budget: {self.balance()}")

    def _take(self, entry: dict[str, Any]) -> None:
        self.unit = entry["unit"]
        if "budget" in entry:
            self.budget = Budget(_positive(entry["epsilon"]), _positive(entry["delta"]), entry["unit"])
        else:
            self._cost_of_run[entry["run"]] += _positive(entry["cost"])
            self._sums[entry["view"]] = entry["sum"]

    def _read(self, path: Path) -> None:
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot read the privacy ledger {path} ({error.strerror}); check its rights") from None
        try:
            *lines, last = content.split(b"\n")
            if _is_whole(last):
                lines.append(last)
                content += b"\n"
                storage.replace_file(path, content)
            header, *entries = map(json.loads, lines)
            if (found := header["format"]) == FORMAT:
                for entry in entries:
                    self._take(entry)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"the privacy ledger {path} is damaged; restore it, since it says what was spent"
            ) from None
        except OSError as error:
            raise _unwritable(path, error) from None
        if found != FORMAT:
            raise InputError(f"the privacy ledger {path} has the format {found}, from a later proxfed; upgrade")
        # A crash may have cut the last line short. Its release was never sent, and the next entry takes its place.
        self._size, self._seen_size = content.rindex(b"\n") + 1, len(content)

    def _append(self, entry: dict[str, Any]) -> None:
        self._write(json.dumps(entry).encode() + b"\n")
        self._take(entry)

    def _write(self, line: bytes) -> None:
        if self._path is None:
            return
        try:
            if not (self._size or self._path.exists()):
                storage.replace_file(self._path, header := json.dumps({"format": FORMAT}).encode() + b"\n")
                self._size = self._seen_size = len(header)
            with self._path.open("r+b") as file:
                # Some network file systems have no locks.
                if file.seek(0, os.SEEK_END) != self._seen_size:
                    raise OSError(0, "it has changed since this join read it")
                file.seek(self._size)
                file.write(line)
                file.truncate()
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise _unwritable(self._path, error) from None
        self._size = self._seen_size = self._size + len(line)


def _is_whole(line: bytes) -> bool:
    """An editor may have dropped the end of the last line, and its entry counts all the same."""
    return line.rstrip().endswith(b"}")


def _positive(number: float) -> float:
    if not 0 < number < math.inf:
        raise ValueError(number)
    return number


def _rounded_down(epsilon: float) -> float:
    """To four digits, so that a run with the number shown is accepted."""
    step = 10.0 ** (math.floor(math.log10(epsilon)) - 3) if epsilon else 1.0
    return math.floor(epsilon / step * (1 + 1e-12)) * step


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write the privacy ledger {path} ({error.strerror}), so nothing is sent; mend that, and join again"
    )
