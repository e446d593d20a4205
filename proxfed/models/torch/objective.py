"""A client's function for a network: weight (the sum of its rows' losses) + (l2/2) |w|^2."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from proxfed.arrays import Floats, Ints, Matrix
from proxfed.errors import InputError
from proxfed.models.linear.batches import BatchStream
from proxfed.models.linear.losses import loss_for
from proxfed.models.local import LocalObjective, Prox
from proxfed.models.torch import defaults
from proxfed.models.torch.isolation import isolated
from proxfed.models.torch.network import Network, flat
from proxfed.sampling.keyed import Draws

_SEEDS = 2**53
# A method may spend a round on gradients before its first local steps, as FedLin does.
_MOST_GRADIENTS_BEFORE_A_DESCENT = 2


class NetworkObjective(LocalObjective):
    """In evaluation mode and on all rows. The gradient is zero at the buffers."""

    def __init__(self, network: Network, features: Matrix, targets: Floats, weight: float, l2: float) -> None:
        self._network, self._features, self._targets, self._weight, self._l2 = network, features, targets, weight, l2
        self._loss = loss_for(network.classes)
        self._scored: tuple[bytes, Floats] | None = None

    def on_batches(self, size: int) -> "TrainedObjective":
        return TrainedObjective(self._network, self._features, self._targets, self._weight, self._l2, size)

    def curvature(self) -> tuple[float, float]:
        return defaults.SMOOTHNESS * self._weight * len(self._targets) + self._l2, 0.0

    def value(self, x: Floats) -> float:
        w = x[: self._network.weights]
        total = float(self._loss.values(self._scores(x), self._targets).sum())
        return self._weight * total + self._l2 / 2 * float(w @ w)

    def correct(self, x: Floats) -> int:
        return int(self._loss.is_correct(self._scores(x), self._targets).sum())

    def gradient(self, x: Floats) -> Floats:
        network = self._network
        with isolated(network.seed, network.device):
            network.load(x, training=False)
            parts = network.slices(len(self._targets))
            return self._with_ridge(x, sum(flat(self._slopes(part, 1.0)) for part in parts))

    def prox(self, step: float, x0: Floats) -> Prox:
        raise NotImplementedError("only the function that is trained has a prox")

    def _scores(self, x: Floats) -> Floats:
        """Evaluations ask for the value and the accuracy at one point, which is too large for a client to keep."""
        point = hashlib.sha256(np.ascontiguousarray(x).data).digest()
        if self._scored is None or self._scored[0] != point:
            self._scored = point, self._network.scores(x, self._features).T
        return self._scored[1]

    def _slopes(self, rows: Ints | slice, factor: float) -> Sequence[Tensor]:
        """Of `factor` times these rows' share of the function, without the ridge, for each trained parameter."""
        network = self._network
        scores = network.forward(self._features[rows])
        targets = torch.tensor(self._targets[rows], dtype=torch.int64 if network.classes > 2 else scores.dtype)
        targets = targets.to(network.device)
        if network.classes > 2:
            total = functional.cross_entropy(scores, targets, reduction="sum")
        elif network.classes:
            total = functional.binary_cross_entropy_with_logits(scores[:, 0], targets, reduction="sum")
        else:
            total = functional.mse_loss(scores[:, 0], targets, reduction="sum") / 2
        network.module.zero_grad()
        # `autograd.grad` would not reach the layers inside a reentrant checkpoint.
        torch.autograd.backward(factor * self._weight * total)
        slopes = [torch.zeros_like(each) if each.grad is None else each.grad.to_dense() for each in network.trained]
        network.module.zero_grad()
        return slopes

    def _with_ridge(self, x: Floats, slopes: Floats | int) -> Floats:
        gradient, weights = np.append(slopes, np.zeros(self._network.buffers)), self._network.weights
        gradient[:weights] += self._l2 * x[:weights]
        return gradient


class TrainedObjective(NetworkObjective):
    """As a method sees it: in training mode and on batches. Forward passes move the buffers, and nothing else does."""

    def __init__(self, network: Network, features: Matrix, targets: Floats, weight: float, l2: float, size: int):
        super().__init__(network, features, targets, weight, l2)
        self._size, self._prox_steps = size, defaults.FEWEST_PROX_STEPS
        self._has_descended, self._lost_statistics = False, 0
        self.begin_round(Draws(seed=0), 0)

    def begin_run(self, parameters: Mapping[str, Any]) -> None:
        self._prox_steps = parameters.get("local_steps", self._prox_steps)

    def begin_round(self, draws: Draws, client: int) -> None:
        self._stream = BatchStream(draws, client)

    def end_round(self) -> None:
        if not self._has_descended and self._lost_statistics > _MOST_GRADIENTS_BEFORE_A_DESCENT:
            raise InputError(
                "algorithm.name: this method only takes gradients, which leave the statistics of layers such as "
                "BatchNorm at their first values; have it call f.descend(x, 0 * x, 0.0, 1) in each step, which moves "
                "only those, or use fedopt, or GroupNorm"
            )

    def gradient(self, x: Floats) -> Floats:
        network = self._network
        with isolated(self._next_seed(), network.device):
            network.load(x, training=True)
            before = None if self._has_descended else self._buffers()
            slopes = self._next_slopes()
            self._lost_statistics += before is not None and not np.array_equal(before, self._buffers(), equal_nan=True)
            return self._with_ridge(x, flat(slopes))

    def descend(self, x: Floats, shift: Floats, stepsize: float, steps: int) -> None:
        self._descend(x, shift, 0.0, stepsize, steps)

    def prox(self, step: float, x0: Floats) -> Prox:
        def solve(v: Floats, coordinates: Ints, memory: Floats) -> Floats:
            """From the last solution. The steps add up to twice the prox's own, however many they are."""
            self._descend(memory[0], v / step, 1 / step, step * min(1, 2 / self._prox_steps), self._prox_steps)
            return np.asarray(memory[0, coordinates])

        return solve

    def _descend(self, x: Floats, shift: Floats, ridge: float, stepsize: float, steps: int) -> None:
        """On f + (ridge/2) |x|^2."""
        network, self._has_descended = self._network, True
        with isolated(self._next_seed(), network.device):
            network.load(x, training=True)
            pushes = network.split(stepsize * shift, network.trained)
            for _ in range(steps):
                slopes = self._next_slopes()
                with torch.no_grad():
                    for parameter, slope, push in zip(network.trained, slopes, pushes, strict=True):
                        decay = 1 - stepsize * (ridge + self._l2 * (parameter.dim() >= 2))
                        parameter.mul_(decay).sub_(slope, alpha=stepsize).add_(push)
            x[:] = network.vector()

    def _buffers(self) -> Floats:
        return flat(self._network.tensors()[len(self._network.trained) :])

    def _next_seed(self) -> int:
        """For whatever the module draws, such as dropout's masks."""
        return int(self._stream.integers(1, _SEEDS)[0])

    def _next_slopes(self) -> Sequence[Tensor]:
        rows = len(self._targets)
        # BatchNorm refuses a batch of one, so a client's only row goes in twice.
        batch = self._stream.integers(self._size, rows) if 0 < self._size < rows else np.arange(max(rows, 2)) % rows
        return self._slopes(batch, rows / len(batch))
