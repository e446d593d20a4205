"""A task with its module, as all the clients of a process share them."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from proxfed.errors import InputError, listing
from proxfed.models.torch.isolation import device_named, isolated
from proxfed.models.torch.module_vector import ModuleVector
from proxfed.models.torch.task import Task
from proxfed.user_code import failure


class TaskModule(ModuleVector):
    def __init__(self, reference: str, kind: object, options: Mapping[str, Any], seed: int, device: str) -> None:
        place = device_named(device)
        # It is built on the CPU, whose random numbers every process has.
        with isolated(seed, torch.device("cpu")):
            self.task = _made(reference, kind, options)
            try:
                module = self.task.module()
            except Exception as error:
                raise failure(reference, "building the module", error) from error
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"model.task: `module` of {reference} returns a {type(module).__name__}, not an nn.Module")
        if any(map(torch.nn.parameter.is_lazy, module.parameters())):
            raise InputError(f"model.task: the module of {reference} has lazy layers; apply it once in `module`")
        is_double = any(each.dtype == torch.float64 and each.requires_grad for each in module.parameters())
        fixed = [each for each in module.modules() if _is_frozen_norm(each)]
        super().__init__(reference, module, seed, place, np.float64 if is_double else np.float32, fixed)
        self.has_batch_norm = any("BatchNorm" in type(each).__name__ for each in module.modules())
        # Loading x then rounds it.
        self.is_narrow = any(each.element_size() < self.x0.itemsize for each in self.tensors())

    def on_device(self, batch: Any) -> Any:
        if self.device.type == "cpu":
            return batch
        if hasattr(batch, "to"):
            return batch.to(self.device)
        if isinstance(batch, Mapping):
            return {key: self.on_device(part) for key, part in batch.items()}
        if isinstance(batch, list | tuple):
            parts = list(map(self.on_device, batch))
            return type(batch)(*parts) if hasattr(batch, "_fields") else type(batch)(parts)
        return batch

    def _saved_tensors(self) -> dict[str, Tensor]:
        """A frozen base may be a thousand times larger, and is built again from the task."""
        saved = super()._saved_tensors()
        return {name: saved[name] for name in self.trained_names()}


def _is_frozen_norm(layer: torch.nn.Module) -> bool:
    """Evaluation mode alone says little, since pretrained models are loaded in it."""
    return hasattr(layer, "running_var") and not (layer.training or any(p.requires_grad for p in layer.parameters()))


def _made(reference: str, kind: object, options: Mapping[str, Any]) -> Task:
    if not (isinstance(kind, type) and issubclass(kind, Task)):
        raise InputError(f"model.task: {reference} must be a class that derives from proxfed.plugins.Task")
    if inspect.isabstract(kind):
        raise InputError(f"model.task: {reference} must define {listing(sorted(kind.__abstractmethods__))}")
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        raise InputError(f"model.options do not fit {reference}{inspect.signature(kind)}: {error}") from None
    try:
        return kind(**options)
    except Exception as error:
        raise failure(reference, "making an instance", error) from error
