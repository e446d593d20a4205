"""A client's function under a task: the mean loss of its training data + (l2/2) |w|^2."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from proxfed.arrays import EMPTY, Floats, Ints
from proxfed.errors import InputError, ProxfedError
from proxfed.models.linear.batches import BatchStream
from proxfed.models.local import LocalObjective, Prox
from proxfed.models.local_work import LocalWork, RowCount
from proxfed.models.task_metrics import TEST_LOSS, TRAINING_LOSS, MetricSums, require_plain_names
from proxfed.models.torch import defaults
from proxfed.models.torch.isolation import isolated
from proxfed.models.torch.task import TaskClient
from proxfed.models.torch.task_data import Split, TaskData
from proxfed.models.torch.task_module import TaskModule
from proxfed.sampling.keyed import Draws
from proxfed.user_code import failure

_SEEDS = 2**53


class TaskObjective(LocalObjective):
    """A method sees it in training mode and on batches. Forward passes move the buffers, and nothing else does."""

    def __init__(self, module: TaskModule, data: TaskData, client: TaskClient, l2: float) -> None:
        self._module, self._data, self._client, self._l2 = module, data, client, l2
        self._prox_steps = defaults.FEWEST_PROX_STEPS
        self.begin_round(Draws(seed=0), 0)

    def curvature(self) -> tuple[float, float]:
        return defaults.SMOOTHNESS + self._l2, 0.0

    def begin_run(self, parameters: Mapping[str, Any]) -> None:
        self._prox_steps = parameters.get("local_steps", self._prox_steps)

    def begin_round(self, draws: Draws, client: int) -> None:
        self._seeds, self._batches = BatchStream(draws, client), self._data.shuffled(self._client, draws, client)
        self._losses: list[float] = []

    def row_count(self) -> RowCount:
        rows = self._data.rows(self._client, "train")
        return RowCount(rows, len(self._data.training_batches(np.arange(rows))))

    def value(self, x: Floats) -> float:
        total, rows = self.measure(x, "train").get(TRAINING_LOSS, (0.0, 1.0))
        return total / rows

    def gradient(self, x: Floats) -> Floats:
        """Of the next batch. The buffers' move is over the stepsize of the defaults, so that a step makes it."""
        module = self._module
        with self._session(x, "a local step", training=True):
            for batch in itertools.islice(self._batches, 1):
                self._backward(batch)
            slopes = (x - module.vector()) * defaults.SMOOTHNESS
            for part, parameter in zip(module.parts(slopes), module.trained, strict=False):
                part.copy_(torch.zeros(()) if parameter.grad is None else parameter.grad.to_dense())
        slopes[: module.weights] += self._l2 * x[: module.weights]
        return slopes

    def descend(self, x: Floats, shift: Floats, stepsize: float, steps: int) -> None:
        self._steps(x, LocalWork(stepsize, steps), shift)

    def train(self, x: Floats, work: LocalWork) -> int:
        return self._steps(x, work)

    def prox(self, step: float, x0: Floats) -> Prox:
        def solve(v: Floats, coordinates: Ints, memory: Floats) -> Floats:
            """From the last solution. The steps add up to twice the prox's own, however many they are."""
            self._steps(memory[0], LocalWork(step * min(1, 2 / self._prox_steps), self._prox_steps), v / step, 1 / step)
            return np.asarray(memory[0, coordinates])

        return solve

    def recent_loss(self) -> MetricSums:
        """The mean over this round's local steps, weighted as its rows are."""
        if not self._losses:
            return {}
        rows = self._data.rows(self._client, "train")
        return {TRAINING_LOSS: (rows * math.fsum(self._losses) / len(self._losses), rows)}

    def measure(self, x: Floats, split: Split) -> MetricSums:
        """The loss and, on the test split, the task's metrics."""
        task, module, sums = self._module.task, self._module.module, defaultdict[str, Any](lambda: np.zeros(2))
        if not self._data.rows(self._client, split):
            return {}
        with self._session(x, f"measuring the {split} data", training=False), torch.no_grad():
            for places in self._data.in_order(self._client, split):
                batch = self._data.batch(self._client, split, places)
                loss = float(self._checked(task.loss(module, batch)))
                sums[TEST_LOSS if split == "test" else TRAINING_LOSS] += loss * len(places), len(places)
                for name, pair in self._pairs(task.metrics(module, batch) if split == "test" else {}).items():
                    sums[name] += pair
        return {name: (float(total), float(count)) for name, (total, count) in sums.items()}

    def _steps(self, x: Floats, work: LocalWork, shift: Floats = EMPTY, ridge: float = 0.0) -> int:
        """The shift acts beside the task's optimiser, not through it, as a control variate is a move per step."""
        module, size = self._module, self.row_count()
        steps, decays = size.steps(work), [ridge + self._l2 * (each.dim() >= 2) for each in module.trained]
        with self._session(x, "a local step", training=True):
            loaded = module.vector() if module.is_narrow else None
            pushes = module.split(work.stepsize * shift, module.trained) if shift.any() else [None] * len(decays)
            optimizer = module.task.optimizer(module.in_own_order(), work.stepsize)
            for batch in itertools.islice(self._batches, steps):
                self._backward(batch)
                if work.clip:
                    _clip([each.grad for each in module.trained if each.grad is not None], work.clip)
                with torch.no_grad():
                    for parameter, decay, push in zip(module.trained, decays, pushes, strict=True):
                        if decay:
                            parameter.mul_(1 - work.stepsize * decay)
                        if push is not None:
                            parameter.add_(push)
                optimizer.step()
            if loaded is None:
                module.vector(out=x)
            else:
                # Otherwise each round would round x to the module's few bits, and lose the server's small steps.
                x += module.vector() - loaded
        return steps if size.rows else 0

    def _backward(self, places: Ints) -> None:
        for parameter in self._module.trained:
            parameter.grad = None
        loss = self._checked(
            self._module.task.loss(self._module.module, self._data.batch(self._client, "train", places))
        )
        if not loss.requires_grad:
            raise InputError(f"{self._module.reference}: the loss depends on no parameter that requires a gradient")
        loss.backward()  # type: ignore[no-untyped-call]
        self._losses.append(float(loss.detach()))

    @contextmanager
    def _session(self, x: Floats, doing: str, training: bool) -> Iterator[None]:
        """With the module at x, and all that it draws keyed."""
        module = self._module
        try:
            with isolated(int(self._seeds.integers(1, _SEEDS)[0]) if training else module.seed, module.device):
                module.load(x, training)
                yield
        except (ProxfedError, MemoryError):
            raise
        except Exception as error:
            raise failure(module.reference, doing, error) from error
        finally:
            module.module.zero_grad()

    def _checked(self, loss: object) -> torch.Tensor:
        if isinstance(loss, torch.Tensor) and loss.numel() == 1:
            return loss
        found = f"the shape {tuple(loss.shape)}" if isinstance(loss, torch.Tensor) else f"a {type(loss).__name__}"
        raise InputError(f"{self._module.reference}: `loss` returns {found}; it must be the batch's mean, as a tensor")

    def _pairs(self, metrics: Any) -> MetricSums:
        try:
            pairs = {name: (float(total), float(count)) for name, (total, count) in metrics.items()}
            require_plain_names(pairs)
        except (AttributeError, TypeError, ValueError, RuntimeError) as error:
            form = '{"accuracy": (sum, count)}'
            raise InputError(f"{self._module.reference}: `metrics` must return the likes of {form} ({error})") from None
        return pairs


def _clip(gradients: list[torch.Tensor], longest: float) -> None:
    """As `clip_grad_norm_`, which refuses the sparse gradients of an embedding."""
    norms = [(each.coalesce().values() if each.is_sparse else each).norm().double() for each in gradients]
    if (norm := float(torch.stack(norms).norm()) + 1e-6) > longest:
        for each in gradients:
            each.mul_(longest / norm)
