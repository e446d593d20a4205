"""FedSMPM's decreasing stepsizes, gamma_t = 2 / (m (a + t)): Theorems 4.1 and 4.2 of its paper.

Theorem 4.1 needs every coordinate to be sent in every round, and has m = mu min eta_i. Theorem 4.2 allows any sampling,
but needs the strong convexity to be the server's. So the server then takes over f = (mu/2) |x|^2, and m = mu.
"""

from proxfed.algorithms.base import Parameters, Problem
from proxfed.arrays import Floats
from proxfed.errors import InputError

# The theorems ask for a > 5, and the paper's experiment has this.
_LEAST_OFFSET = 5.5


def decreasing(problem: Problem, eta: Floats, p_empty: float) -> Parameters:
    """`stepsize` is gamma_0, and `offset` is a."""
    if not problem.mu:
        raise InputError("algorithm.schedule: decreasing stepsizes need mu > 0; set model.l2, or remove the schedule")
    if not p_empty:
        m, offset, server_mu = problem.mu * float(eta.min()), _LEAST_OFFSET, 0.0
    else:
        # The prox of f_i - (mu/2) |x|^2 follows from that of f_i while gamma eta_i mu < 1. This keeps it to 1/2.
        m, offset, server_mu = problem.mu, max(_LEAST_OFFSET, 4 * float(eta.max())), problem.mu
    return {
        "schedule": "decreasing",
        "stepsize": 2 / (m * offset),
        "offset": offset,
        "server_mu": server_mu,
        "p_hat": 1.0,
    }


def stepsize_at(parameters: Parameters, t: int) -> float:
    """In the round that follows t others."""
    if "schedule" not in parameters:
        return float(parameters["stepsize"])
    return float(parameters["stepsize"] * parameters["offset"] / (parameters["offset"] + t))
