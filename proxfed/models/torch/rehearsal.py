"""Tries a client's local steps twice, for what would keep a run from repeating or from learning."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from proxfed.errors import listing
from proxfed.models.local import LocalObjective
from proxfed.models.torch import defaults
from proxfed.models.torch.module_vector import ModuleVector
from proxfed.sampling.keyed import Draws

_STEPS = 3
_IDLE_SHARE = 0.05


def findings(network: ModuleVector, clients: Sequence[LocalObjective]) -> Iterator[str]:
    if (f := next((each for each in clients if each.row_count().rows), None)) is None:
        yield "a worker has no client with training data; check `dataset`"
        return
    reached: set[int] = set()
    hooks = [each.register_post_accumulate_grad_hook(lambda p: reached.add(id(p))) for each in network.trained]  # type: ignore[no-untyped-call]
    points, states = [], []
    try:
        for _ in range(2):
            f.begin_round(Draws(network.seed, 1), 0)
            f.descend(x := network.x0.copy(), np.zeros_like(x), 0.01 / defaults.SMOOTHNESS, _STEPS)
            points.append(x)
            states.append(_attributes(network))
    finally:
        for hook in hooks:
            hook.remove()
    trained = (
        name for name, each in network.module.named_parameters() if each.requires_grad and id(each) not in reached
    )
    if idle := list(trained):
        yield f"no gradient reaches {listing(idle)}; freeze what is unused, and checkpoint with use_reentrant=False"
    unmoved = int(np.sum((points[0] == network.x0)[len(network.x0) - network.buffers :]))
    if unmoved > _IDLE_SHARE * len(network.x0):
        yield f"{unmoved:,} values of buffers never change, and are sent; register them with persistent=False"
    if not np.array_equal(points[0], points[1], equal_nan=True):
        changed = [name for name, value in states[1].items() if states[0].get(name) != value]
        cause = (
            f"it keeps hidden state in {listing(changed)}"
            if changed
            else "it has hidden state, or a generator of its own"
        )
        remedy = "use a buffer, or the global generators"
        yield f"the same round gives two results, so a resumed run would differ: {cause}; {remedy}"


def _attributes(network: ModuleVector) -> dict[str, Any]:
    """Whatever a round might have changed beside x, in a form that can be compared."""
    owners = {f"{name}.".lstrip("."): each for name, each in network.module.named_modules()}
    owners |= {"the task's ": network.task} if hasattr(network, "task") else {}
    found = {prefix + key: value for prefix, owner in owners.items() for key, value in vars(owner).items()}
    found |= {name: each for name, each in network.module.named_parameters() if not each.requires_grad}
    return {name: _comparable(value) for name, value in found.items()}


def _comparable(value: Any) -> Any:
    if isinstance(value, torch.Generator):
        value = value.get_state()
    if isinstance(value, torch.Tensor):
        return repr(float(value.detach().double().sum()))
    if isinstance(value, np.random.Generator):
        return repr(value.bit_generator.state)
    if isinstance(value, list | set):
        return len(value)
    return repr(value) if isinstance(value, int | float | str | np.ndarray | np.number) else None
