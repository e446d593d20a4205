"""`join --budget`: the most privacy that a site will give up, over all its runs."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from proxfed.aggregation.private.ledger import FILE_NAME, PrivacyLedger
from proxfed.errors import InputError
from proxfed.report.terminal import tell


@contextmanager
def site_budget(
    keys: Path | None, epsilon: float | None, delta: float | None, unit: str | None, has_roster: bool
) -> Iterator[PrivacyLedger | None]:
    """The site's ledger, if it has a budget now or had one before. Its balance is told before the join and after."""
    _check_flags(epsilon, delta, unit, has_roster)
    if keys and (epsilon is not None or (keys / FILE_NAME).exists()):
        with closing(PrivacyLedger.open(keys)) as ledger:
            if epsilon is not None:
                ledger.set_budget(epsilon, delta, unit)
            if ledger.budget:
                if not has_roster:
                    raise InputError(
                        f"--roster is missing, and {keys / FILE_NAME} has a budget, which needs secure sums"
                    )
                tell(f"privacy budget: {(before := ledger.balance())}")
                try:
                    yield ledger
                finally:
                    if ledger.balance() != before:
                        tell(f"privacy budget: {ledger.balance()}")
                return
    yield None


def _check_flags(epsilon: float | None, delta: float | None, unit: str | None, has_roster: bool) -> None:
    if epsilon is None:
        if delta is not None or unit is not None:
            raise InputError("--delta and --unit belong to a budget; pass --budget EPSILON too")
        return
    if not 0 < epsilon < math.inf:
        raise InputError("--budget: give an epsilon above 0, such as 2")
    if delta is not None and not 0 < delta < 1:
        raise InputError("--delta: give a number between 0 and 1, well below 1 over the number of rows, such as 1e-6")
    if unit not in (None, "row", "client"):
        raise InputError("--unit: give row or client")
    if not has_roster:
        raise InputError("--budget: differential privacy needs secure sums; pass --keys and --roster too")
