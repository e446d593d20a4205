"""How the workers of one host share its GPUs."""

import math

from proxfed.errors import InputError

# Ray counts a resource in these parts.
_PARTS = 10_000


def gpu_share(workers: int, gpus: int) -> float:
    """What each worker reserves: the most with which all of them fit.

    Ray fills one GPU before it begins the next, so a smaller share would crowd the first ones. The shares are equal,
    because unequal ones can leave gaps in which a restarted worker does not fit.
    """
    return _PARTS // math.ceil(workers / gpus) / _PARTS


def no_gpu(place: str, remedy: str = "use cpu") -> InputError:
    return InputError(
        f"runtime.device: cuda needs a GPU, and Ray finds none free on {place}; {remedy}, "
        "or write cuda:0 for a GPU that Ray does not manage"
    )
