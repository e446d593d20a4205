"""Runs a solver on a problem whose solution is known, until it is close."""

from typing import Any

import numpy as np

from proxfed.arrays import Floats
from proxfed.solvers import Solution, solve


def run_to_target(
    method: str, x_star: Floats, target: float, every: int, **arguments: Any
) -> tuple[Solution, list[dict[str, float]]]:
    """From x = 0, with rel_error measured `every` so many iterations. The status is "stopped" if it met the target."""
    curve = [{"iterations": 0, "rel_error": 1.0}]

    def is_close(now: Solution) -> bool:
        if now.iterations % every:
            return False
        error = float(np.sum((now.x - x_star) ** 2) / np.sum(x_star**2))
        curve.append({"iterations": now.iterations, "rel_error": error})
        return error <= target

    return solve(method, x0=np.zeros(len(x_star)), callback=is_close, **arguments), curve
