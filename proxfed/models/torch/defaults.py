"""No theorem covers a network. Its methods are tuned as if it were convex, with these constants."""

import math

# Of a client's mean loss. Scaffnew's and FedAvg's stepsize is then 0.1, if all clients have equally many rows.
SMOOTHNESS = 10.0
# L / mu. Scaffnew then takes 10 local steps in an average round. With 20 it swung on unlike clients.
CONDITION = 100.0
FEWEST_PROX_STEPS = 2
# A regression's labels are learnt as they are if their standard deviation is at least the first, and their root mean
# square at most the second. A small MLP hardly learnt labels that vary by 0.05, and larger ones make it diverge.
LEAST_LABEL_DEVIATION, LARGEST_LABEL_SIZE = 0.1, 10.0


def prox_steps(step: float, L: float) -> int:
    """So many that each is a gradient step of size 1 / (L + 1/step) at most."""
    return math.ceil(FEWEST_PROX_STEPS * (1 + min(step * L, 1e8)))
