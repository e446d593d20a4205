"""Imports PyTorch, once a run needs it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from proxfed.errors import InputError
from proxfed.user_code import UserCode, short

if TYPE_CHECKING:
    from proxfed.models.torch.network import Network

# In model.npz, the entries of the state_dict have this before their names.
STATE_PREFIX = "state."


def require_torch() -> None:
    try:
        import torch  # noqa: F401
    except ImportError as error:
        raise InputError(f"model.torch needs PyTorch ({error}); pip install 'proxfed[torch]'") from None


def load_network(
    code: UserCode, reference: str, features: int, classes: int, seed: int, device: str = "cpu", batch_size: int = 0
) -> "Network":
    code.require([short(reference)])
    require_torch()
    from proxfed.models.torch.network import Network

    return Network(short(reference), code.load(reference, object), features, classes, seed, device, batch_size)


def state_dict_of(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    """From the contents of model.npz."""
    if "torch" not in arrays:
        raise InputError("this model has no state_dict, as it was not trained with model.torch; use coef and intercept")
    require_torch()
    import torch

    names = (key for key in arrays if key.startswith(STATE_PREFIX))
    return {key.removeprefix(STATE_PREFIX): torch.tensor(arrays[key]) for key in names}
