"""The module of `model.torch`, which maps rows of a table to their scores."""

import inspect
from collections.abc import Iterator, Sequence
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from torch import Tensor

from proxfed.arrays import Floats, Matrix
from proxfed.errors import InputError
from proxfed.models.torch.inputs import Inputs
from proxfed.models.torch.isolation import device_named, isolated
from proxfed.models.torch.labels import OtherHead
from proxfed.models.torch.module_vector import ModuleVector
from proxfed.user_code import failure

_ROWS_AT_ONCE = 256


class Network(ModuleVector):
    def __init__(
        self, reference: str, build: Any, features: int, classes: int, seed: int, device: str, batch_size: int = 0
    ) -> None:
        self._rows_at_once = min(batch_size or _ROWS_AT_ONCE, _ROWS_AT_ONCE)
        self.reference, self.classes, self._outputs = reference, classes, classes if classes > 2 else 1
        place = device_named(device)
        # It is built on the CPU, whose random numbers every process has.
        with isolated(seed, torch.device("cpu")):
            self.module = _built(reference, build, {"features": features, "outputs": self._outputs})
            self._inputs = Inputs(reference, self.module, self._try_out(features))
        super().__init__(reference, self.module, seed, place)

    def forward(self, rows: Matrix) -> Tensor:
        """A column per output, as for a linear model: two classes have one."""
        dense = rows.toarray() if sparse.issparse(rows) else rows
        return self._as_scores(self.module(self._inputs.tensor(dense, self.device)), len(dense))

    def scores(self, x: Floats, rows: Matrix) -> Floats:
        with isolated(self.seed, self.device), torch.no_grad():
            self.load(x, training=False)
            parts = [self.forward(rows[part]) for part in self.slices(rows.shape[0])]
        return flat(parts).reshape(-1, self._outputs)

    def slices(self, rows: int) -> Iterator[slice]:
        """The batches of an evaluation."""
        starts = list(range(0, rows, self._rows_at_once))
        # BatchNorm without running statistics refuses a batch of one, even in evaluation mode.
        if rows > self._rows_at_once > 2 and starts[-1] == rows - 1:
            starts[-1] -= 1
        return starmap(slice, pairwise([*starts, rows]))

    def arrays(self, x: Floats) -> dict[str, NDArray[Any]]:
        return super().arrays(x) | {"batch_size": np.array(self._rows_at_once)}

    def _try_out(self, features: int) -> torch.dtype:
        """The type of rows that the module takes. This also gives lazy layers their shapes."""
        rows, errors = min(2, self._rows_at_once), []
        own = next((p.dtype for p in self.module.parameters() if p.is_floating_point()), torch.float32)
        for dtype in (own, torch.int64):
            try:
                with torch.no_grad():
                    result = self.module.cpu().eval()(torch.zeros(rows, features, dtype=dtype))
            except Exception as error:
                errors.append(error)
            else:
                self._as_scores(result, rows)
                return dtype
        raise failure(self.reference, f"applying the module to rows of {features} features", errors[0]) from errors[0]

    def _as_scores(self, result: object, rows: int) -> Tensor:
        if isinstance(result, Tensor):
            # A module that ends in `squeeze()` drops the dimension of a single row.
            result = result[None] if rows == 1 and result.dim() == 1 else result
            if result.shape == (rows, self._outputs) or (self._outputs == 1 and result.numel() == rows):
                return result.reshape(rows, -1)
            if self.classes == 2 and result.shape == (rows, 2):
                return result[:, 1:] - result[:, :1]
        found = f"the shape {tuple(result.shape)}" if isinstance(result, Tensor) else f"a {type(result).__name__}"
        task = f"{self.classes} classes need" if self.classes else "a regression needs"
        outputs = result[0].numel() if isinstance(result, Tensor) and result.shape[:1] == (rows,) else 0
        remedy = "change its last layer"
        if outputs == 1:
            remedy += ", or for a regression set model.loss: least_squares"
        elif outputs:
            remedy += f", or for classes number the labels from 0 to {outputs - 1}"
        raise OtherHead(
            f"model.torch: for {rows} rows the module of {self.reference} returns {found}, and {task} a tensor of "
            f"shape ({rows}, {self._outputs}); {remedy}",
            outputs,
        )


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
