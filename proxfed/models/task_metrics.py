"""A task's metrics: each is a sum and a count, so that those of any clients can be added."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

MetricSums: TypeAlias = Mapping[str, tuple[float, float]]

# These travel among the task's own, whose names begin with a letter.
TRAINING_LOSS, TEST_LOSS = "0", "1"
_MOST_METRICS = 200
# They become the headings of a CSV file, and sites choose them.
_NAME = re.compile(r"[^\W\d_][\w .@/-]{0,59}")


def require_plain_names(names: Collection[str]) -> None:
    """Raises ValueError."""
    if len(names) > _MOST_METRICS or not all(map(_NAME.fullmatch, names)):
        raise ValueError(
            f"there may be {_MOST_METRICS} names, each a letter and up to 59 letters, digits, spaces or any of _.@/-"
        )


def pooled(clients: Iterable[MetricSums]) -> MetricSums:
    """The bits do not depend on the clients' order."""
    terms: dict[str, list[tuple[float, float]]] = {}
    for own in clients:
        for name, pair in own.items():
            terms.setdefault(name, []).append(pair)
    sums = {name: (_sum(each[0] for each in pairs), _sum(each[1] for each in pairs)) for name, pairs in terms.items()}
    return dict(sorted(sums.items()))


def _sum(terms: Iterable[float]) -> float:
    try:
        return math.fsum(terms)
    except (OverflowError, ValueError):
        return math.nan
