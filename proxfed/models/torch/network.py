"""A user's module as a function of one vector.

x holds the trained parameters of two or more dimensions (the weights, which are penalised), then the other trained
parameters, then the floating-point buffers. All else is the same wherever the module is built with the run's seed.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from proxfed.arrays import Floats, Matrix
from proxfed.errors import InputError
from proxfed.models.torch.isolation import device_named, isolated
from proxfed.models.torch.loading import STATE_PREFIX, state_dict_of
from proxfed.user_code import failure

_ROWS_AT_ONCE = 256


class Network:
    """Every use begins with `load`, so the clients of a worker can share one."""

    def __init__(self, reference: str, build: Any, features: int, classes: int, seed: int, device: str) -> None:
        self.reference, self.classes, self.seed, self.device = reference, classes, seed, device_named(device)
        self._outputs = classes if classes > 2 else 1
        # It is built on the CPU, whose random numbers every process has.
        with isolated(seed, torch.device("cpu")):
            self.module = _built(reference, build, {"features": features, "outputs": self._outputs})
            self.dtype = next((p.dtype for p in self.module.parameters() if p.is_floating_point()), torch.float32)
            self._try_out(features)
        self.module.to(self.device)
        trained = [each for each in self.module.parameters() if each.requires_grad]
        if not trained:
            raise InputError(f"model.torch: the module of {reference} has no parameter that requires a gradient")
        self.trained: list[Tensor] = sorted(trained, key=lambda each: each.dim() < 2)
        self.weights = sum(each.numel() for each in trained if each.dim() >= 2)
        saved, buffers = self.module.state_dict(), dict(self.module.named_buffers())
        # A buffer with infinities is a mask, and cannot be averaged.
        self._averaged = [
            name
            for name, each in buffers.items()
            if name in saved and each.is_floating_point() and each.isfinite().all()
        ]
        self._resting = {name: each.clone() for name, each in buffers.items() if name not in self._averaged}
        self.x0 = self.vector()
        self.buffers = len(self.x0) - sum(each.numel() for each in trained)

    def load(self, x: Floats, training: bool) -> None:
        self.module.train(training)
        with torch.no_grad():
            for tensor, values in zip(tensors := self._in_x(), self.split(x, tensors), strict=True):
                tensor.copy_(values)
            for name, values in self._resting.items():
                self.module.get_buffer(name).copy_(values)
            for name in self._averaged:
                # A mean of variances is one, but a wire of few bits can round it below zero.
                if name.endswith("running_var"):
                    self.module.get_buffer(name).clamp_(min=0)

    def vector(self) -> Floats:
        return flat(self._in_x())

    def split(self, x: Floats, like: Sequence[Tensor]) -> list[Tensor]:
        """The first coordinates of x, in the shapes of these tensors."""
        sizes = [each.numel() for each in like]
        parts = torch.split(torch.tensor(x[: sum(sizes)]), sizes)
        return [part.view(each.shape).to(each.device, each.dtype) for part, each in zip(parts, like, strict=True)]

    def forward(self, rows: Matrix) -> Tensor:
        """A column per output, as for a linear model: two classes have one."""
        dense = rows.toarray() if sparse.issparse(rows) else rows
        return self._as_scores(self.module(torch.tensor(dense, dtype=self.dtype, device=self.device)), len(dense))

    def scores(self, x: Floats, rows: Matrix) -> Floats:
        with isolated(self.seed, self.device), torch.no_grad():
            self.load(x, training=False)
            parts = [self.forward(rows[part]) for part in slices(rows.shape[0])]
        return flat(parts).reshape(-1, self._outputs)

    def arrays(self, x: Floats) -> dict[str, NDArray[Any]]:
        """What model.npz holds of it."""
        self.load(x, training=False)
        tensors = {name: each.cpu() for name, each in self.module.state_dict().items() if isinstance(each, Tensor)}
        # NumPy has no bfloat16.
        return {"torch": np.array(self.reference), "seed": np.array(self.seed)} | {
            STATE_PREFIX + name: (each.float() if each.dtype == torch.bfloat16 else each).numpy().copy()
            for name, each in tensors.items()
        }

    def adopt(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take the frozen parameters of a saved model too."""
        try:
            self.module.load_state_dict(self.module.state_dict() | state_dict_of(arrays))
            fits = arrays["x"].shape == self.x0.shape
        except RuntimeError:
            fits = False
        if not fits:
            raise InputError(f"{self.reference} builds another module than the one that was trained; restore its file")

    def _in_x(self) -> list[Tensor]:
        # By name, because a module may replace a buffer instead of changing it.
        return [*self.trained, *map(self.module.get_buffer, self._averaged)]

    def _try_out(self, features: int) -> None:
        """This also gives lazy layers their shapes."""
        try:
            with torch.no_grad():
                result = self.module.cpu().eval()(torch.zeros(2, features, dtype=self.dtype))
        except Exception as error:
            raise failure(self.reference, f"applying the module to rows of {features} features", error) from error
        self._as_scores(result, 2)

    def _as_scores(self, result: object, rows: int) -> Tensor:
        if isinstance(result, Tensor):
            if result.shape == (rows, self._outputs) or (self._outputs == 1 and result.numel() == rows):
                return result.reshape(rows, -1)
            if self.classes == 2 and result.shape == (rows, 2):
                return result[:, 1:] - result[:, :1]
        found = f"the shape {tuple(result.shape)}" if isinstance(result, Tensor) else f"a {type(result).__name__}"
        task = f"{self.classes} classes need" if self.classes else "a regression needs"
        raise InputError(
            f"model.torch: for {rows} rows the module of {self.reference} returns {found}, and {task} a tensor of "
            f"shape ({rows}, {self._outputs}); change its last layer"
        )


def slices(rows: int) -> Iterator[slice]:
    return (slice(first, first + _ROWS_AT_ONCE) for first in range(0, rows, _ROWS_AT_ONCE))


def flat(tensors: Sequence[Tensor]) -> Floats:
    return np.concatenate([np.empty(0), *(each.detach().cpu().double().numpy().ravel() for each in tensors)])


def _built(reference: str, build: Any, sizes: dict[str, int]) -> torch.nn.Module:
    if isinstance(build, torch.nn.Module) or not callable(build):
        raise InputError(f"model.torch: {reference} is a {type(build).__name__}; name a function that returns a module")
    try:
        module = build(**{name: size for name, size in sizes.items() if name in inspect.signature(build).parameters})
    except Exception as error:
        raise failure(reference, "building the module", error) from error
    if not isinstance(module, torch.nn.Module):
        raise InputError(f"model.torch: {reference} returns a {type(module).__name__}; it must be a torch.nn.Module")
    return module
