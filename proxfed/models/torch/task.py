"""What a user writes to train any PyTorch module on any data. This file does not import PyTorch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class TaskClient:
    # Its place in the config, from 0.
    index: int
    name: str
    # Its entry in `data.sites`, or the `--data` of `join`. It may be a folder. It is None with `data.clients`.
    path: Path | None


class Task(ABC):
    """It is made with `model.options` as keyword arguments. docs/tasks.md shows how to write one."""

    @abstractmethod
    def module(self) -> Any:
        """Any `torch.nn.Module`. Only its parameters that require a gradient are trained and sent, with its buffers."""

    @abstractmethod
    def dataset(self, client: TaskClient, split: Literal["train", "test"]) -> Any:
        """A `torch.utils.data.Dataset` with a length, or None if the client has no such data."""

    @abstractmethod
    def loss(self, module: Any, batch: Any) -> Any:
        """The batch's mean, as a tensor."""

    def metrics(self, module: Any, batch: Any) -> Mapping[str, tuple[Any, Any]]:
        """For a batch of the test split: by name, a sum and the count that it is to be divided by."""
        return {}

    def collate(self, items: list[Any]) -> Any:
        """From a dataset's items to a batch."""
        from torch.utils.data import default_collate

        return default_collate(items)

    def optimizer(self, parameters: list[Any], stepsize: float) -> Any:
        """A `torch.optim.Optimizer`. A client makes a new one in each round."""
        import torch

        return torch.optim.SGD(parameters, lr=stepsize)
