"""Turns rows into a module's input, without rounding the whole numbers among them, which may be ids."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.models.torch.isolation import isolated


class Inputs:
    """Rows have the type `dtype`, or a wider one where that would change a whole number."""

    def __init__(self, reference: str, module: torch.nn.Module, dtype: torch.dtype) -> None:
        self._reference, self._module, self._dtype = reference, module, dtype
        # Of the latest rows. A checkpointed layer runs again after `forward` has returned.
        self._are_wide = False
        self._takes: dict[torch.dtype, bool] = {}

    def tensor(self, rows: Floats, device: torch.device) -> Tensor:
        dtype = self._type_for(rows, device)
        self._are_wide = dtype != self._dtype
        return torch.tensor(rows, dtype=dtype, device=device)

    def _type_for(self, rows: Floats, device: torch.device) -> torch.dtype:
        if not self._dtype.is_floating_point:
            if np.any(rows % 1):
                raise InputError(
                    f"model.torch: the module of {self._reference} takes integers, and the rows have fractions; "
                    "set data.standardize: false, and give it only ids"
                )
            return self._dtype
        if self._dtype == torch.float64 or not (rounded := _first_rounded(rows, self._dtype)):
            return self._dtype
        wide = torch.float64 if _first_rounded(rows, torch.float32) else torch.float32
        if wide not in self._takes:
            self._takes[wide] = self._try_out(torch.zeros(min(len(rows), 2), rows.shape[1], dtype=wide, device=device))
        if self._takes[wide]:
            return wide
        if any(isinstance(each, torch.nn.Embedding | torch.nn.EmbeddingBag) for each in self._module.modules()):
            raise InputError(
                f"model.torch: {self._dtype} would round the input {rounded:.0f}, which may be an id, and the module "
                f"of {self._reference} fails on {wide}; have its forward convert the other columns itself"
            )
        return self._dtype

    def _try_out(self, rows: Tensor) -> bool:
        """Whether the module takes these wide rows, once PyTorch's own layers convert what they are given."""
        if not self._takes:
            for layer in self._module.modules():
                if _computes_in(layer) and not isinstance(layer, torch.jit.ScriptModule):
                    layer.register_forward_pre_hook(self._narrow)
        training, self._are_wide = self._module.training, True
        try:
            with isolated(0, rows.device), torch.no_grad():
                self._module.eval()(rows)
        except (RuntimeError, ValueError):
            return False
        finally:
            self._module.train(training)
        return True

    def _narrow(self, layer: torch.nn.Module, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
        if not (self._are_wide and (dtype := _computes_in(layer))):
            return inputs
        return tuple(
            each.to(dtype) if isinstance(each, Tensor) and each.is_floating_point() else each for each in inputs
        )


def _computes_in(layer: torch.nn.Module) -> torch.dtype | None:
    """None for a layer without floats of its own, and for one whose `forward` is the user's and may look up ids."""
    if not getattr(layer.forward, "__module__", "").startswith("torch.nn."):
        return None
    own = (*layer.parameters(recurse=False), *layer.buffers(recurse=False))
    return next((each.dtype for each in own if each.is_floating_point()), None)


def _first_rounded(rows: Floats, dtype: torch.dtype) -> float:
    """A whole number that this type cannot hold, or 0."""
    large = rows[np.abs(rows) > 2 / torch.finfo(dtype).eps]
    if not len(large):
        return 0.0
    whole = large[large % 1 == 0]
    return float(next(iter(whole[torch.tensor(whole).to(dtype).double().numpy() != whole]), 0.0))
