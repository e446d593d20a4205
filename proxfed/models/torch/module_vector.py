"""A user's module as a function of one vector.

x holds the trained parameters of two or more dimensions (the weights, which are penalised), then the other trained
parameters, then the floating-point buffers. All else is the same wherever the module is built with the run's seed.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.models.fingerprint import Fingerprint, summary
from proxfed.models.torch.loading import STATE_PREFIX, state_dict_of

# So many values of each tensor go into the fingerprint, beside its norm.
_SAMPLE = 1000


class ModuleVector:
    """Every use begins with `load`, so the server and the clients of a process can share one."""

    def __init__(
        self,
        reference: str,
        module: torch.nn.Module,
        seed: int,
        device: torch.device,
        precision: type = np.float64,
        fixed: Sequence[torch.nn.Module] = (),
    ) -> None:
        """`precision` is that of x. The layers that are `fixed` stay in evaluation mode, and keep their buffers."""
        self._fixed, kept = fixed, {id(each) for layer in fixed for each in layer.to(device).buffers()}
        self.reference, self.seed, self.device, self.precision = reference, seed, device, precision
        self.module = module.to(device)
        trained = [each for each in module.parameters() if each.requires_grad]
        if not trained:
            raise InputError(f"the module of {reference} has no parameter that requires a gradient")
        self.trained: list[Tensor] = sorted(trained, key=lambda each: each.dim() < 2)
        self.weights = sum(each.numel() for each in trained if each.dim() >= 2)
        saved, buffers = module.state_dict(), dict(module.named_buffers())
        # A buffer with infinities is a mask, and cannot be averaged.
        self._averaged = [
            name
            for name, each in buffers.items()
            if name in saved and each.is_floating_point() and each.isfinite().all() and id(each) not in kept
        ]
        self._resting = {name: each.clone() for name, each in buffers.items() if name not in self._averaged}
        self.x0 = self.vector()
        own = set(map(id, self.tensors()))
        frozen = [each for each in (*module.parameters(), *module.buffers()) if id(each) not in own]
        self.fingerprint = Fingerprint(summary(map(_sampled, self.tensors())), summary(map(_sampled, frozen)))
        self.buffers = len(self.x0) - sum(each.numel() for each in trained)

    def load(self, x: Floats, training: bool) -> None:
        self.module.train(training)
        for layer in self._fixed:
            layer.eval()
        with torch.no_grad():
            for tensor, values in zip(tensors := self.tensors(), _parts(x, tensors), strict=True):
                tensor.copy_(values)
            for name, values in self._resting.items():
                self.module.get_buffer(name).copy_(values)
            for name in self._averaged:
                # A mean of variances is one, but a wire of few bits can round it below zero.
                if name.endswith("running_var"):
                    self.module.get_buffer(name).clamp_(min=0)

    def vector(self, out: Floats | None = None) -> Floats:
        tensors = self.tensors()
        x: Floats = np.empty(sum(each.numel() for each in tensors), self.precision) if out is None else out
        for part, tensor in zip(_parts(x, tensors), tensors, strict=True):
            part.copy_(tensor.detach())
        return x

    def split(self, x: Floats, like: Sequence[Tensor]) -> list[Tensor]:
        """The first coordinates of x, in the shapes of these tensors. They may share its memory."""
        return [part.to(each.device, each.dtype) for part, each in zip(_parts(x, like), like, strict=True)]

    def parts(self, x: Floats) -> list[Tensor]:
        """Views of x, in the shapes of the `tensors`."""
        return _parts(x, self.tensors())

    def in_own_order(self) -> list[Tensor]:
        """The trained parameters, as the module lists them."""
        return [each for each in self.module.parameters() if each.requires_grad]

    def trained_names(self) -> list[str]:
        """The keys of the state_dict that x decides."""
        own = set(map(id, self.tensors()))
        return [name for name, each in self.module.state_dict(keep_vars=True).items() if id(each) in own]

    def tensors(self) -> list[Tensor]:
        """Those that x holds."""
        # By name, because a module may replace a buffer instead of changing it.
        return [*self.trained, *map(self.module.get_buffer, self._averaged)]

    def arrays(self, x: Floats) -> dict[str, NDArray[Any]]:
        """What model.npz holds of it."""
        self.load(x, training=False)
        tensors = {name: each.cpu() for name, each in self._saved_tensors().items()}
        # NumPy has no bfloat16.
        facts = {"torch": self.reference, "seed": self.seed, "trained": self.trained_names()}
        return {key: np.array(value) for key, value in facts.items()} | {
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

    def _saved_tensors(self) -> dict[str, Tensor]:
        return {name: each for name, each in self.module.state_dict().items() if isinstance(each, Tensor)}


def _sampled(tensor: Tensor) -> tuple[Floats, float]:
    values = tensor.detach().to_dense().flatten()
    parts = (part.cpu().double().nan_to_num(0, 0, 0) for part in values.split(1 << 20))  # type: ignore[no-untyped-call]
    norm = math.sqrt(sum(float(part.square().sum()) for part in parts))
    return values[:: len(values) // _SAMPLE + 1].cpu().double().nan_to_num(0, 0, 0).numpy(), norm


def _parts(x: Floats, like: Sequence[Tensor]) -> list[Tensor]:
    """Views of x."""
    sizes = [each.numel() for each in like]
    with warnings.catch_warnings():
        # An x that cannot be written to is only read.
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        parts = torch.split(torch.from_numpy(x[: sum(sizes)]), sizes)
    return [part.view(each.shape) for part, each in zip(parts, like, strict=True)]
