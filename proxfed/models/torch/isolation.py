"""Makes a module's results repeat, without changing the calling program's generators or PyTorch's settings."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from proxfed.errors import InputError


def device_named(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).cpu().to(name).device
    except (AssertionError, ImportError, RuntimeError) as error:
        cause = str(error).strip().splitlines()[0][:120]
        raise InputError(f"runtime.device: PyTorch cannot use {name!r} here ({cause}); use cpu") from None


@contextmanager
def isolated(seed: int, device: torch.device) -> Iterator[None]:
    """With this seed, and one thread: a threaded sum's order depends on the number of threads."""
    threads, others = torch.get_num_threads(), [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(others, device_type=device.type if others else "cuda"), torch.enable_grad():
        torch.set_num_threads(1)
        # Seeding every kind of device takes longer than a small network's step.
        (torch.manual_seed if others else torch.default_generator.manual_seed)(seed)
        try:
            with _global_generators(seed):
                yield
        finally:
            torch.set_num_threads(threads)


@contextmanager
def _global_generators(seed: int) -> Iterator[None]:
    """NumPy's and Python's, from which augmentations draw."""
    of_numpy, of_python = np.random.get_state(legacy=False), random.getstate()
    # Both are the same generator, so without the last word they would draw the same numbers.
    np.random.seed([seed & 0xFFFFFFFF, seed >> 32 & 0xFFFFFFFF, 1])
    random.seed(int(seed))
    try:
        yield
    finally:
        np.random.set_state(of_numpy)
        random.setstate(of_python)
