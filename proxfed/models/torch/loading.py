"""Imports PyTorch, once a run needs it."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from proxfed.errors import InputError
from proxfed.user_code import UserCode, short

if TYPE_CHECKING:
    from proxfed.models.torch.network import Network
    from proxfed.models.torch.task_module import TaskModule

# In model.npz, the entries of the state_dict have this before their names.
STATE_PREFIX = "state."


def require_torch() -> None:
    try:
        import torch  # noqa: F401
    except ImportError as error:
        raise InputError(f"a network needs PyTorch ({error}); pip install 'proxfed[torch]'") from None


def load_network(
    code: UserCode, reference: str, features: int, classes: int, seed: int, device: str = "cpu", batch_size: int = 0
) -> "Network":
    code.require([short(reference)])
    require_torch()
    from proxfed.models.torch.network import Network

    return code.built_once(Network, short(reference), features, classes, seed, device, batch_size)


def load_task(
    code: UserCode, reference: str, options: Mapping[str, Any], seed: int, device: str = "cpu"
) -> "TaskModule":
    code.require([short(reference)])
    require_torch()
    from proxfed.models.torch.task_module import TaskModule

    return code.built_once(TaskModule, short(reference), options, seed, device)


def safetensors_bytes(arrays: Mapping[str, NDArray[Any]]) -> bytes | None:
    """The trained tensors of a network's model.npz. None for another model, and without the package."""
    if "trained" not in arrays or find_spec("safetensors") is None:
        return None
    from safetensors.numpy import save

    tensors = {name: arrays[STATE_PREFIX + name] for name in arrays["trained"].tolist()}
    return bytes(save(tensors, metadata={"format": "pt"}))


def state_dict_of(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """From the contents of model.npz."""
    if "torch" not in arrays:
        raise InputError("this model has no state_dict, as it is not a network; use coef and intercept")
    require_torch()
    import torch

    names = (key for key in arrays if key.startswith(STATE_PREFIX))
    return {key.removeprefix(STATE_PREFIX): torch.tensor(arrays[key]) for key in names}
