"""A client's datasets under a task: opened when first needed, and read in an order that follows from the seed."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import torch

from proxfed.arrays import Ints
from proxfed.errors import InputError
from proxfed.models.torch.isolation import isolated
from proxfed.models.torch.task import TaskClient
from proxfed.models.torch.task_module import TaskModule
from proxfed.sampling.keyed import Draws, Purpose
from proxfed.user_code import failure

Split = Literal["train", "test"]
# A worker keeps so many open. With thousands of clients, one that has been forgotten is opened again.
_OPEN_DATASETS = 256
# Without `algorithm.batch_size`, an evaluation takes so many items at a time.
_EVALUATION_BATCH = 256


class TaskData:
    """For all the clients of a worker."""

    def __init__(self, module: TaskModule, batch_size: int, least_rows: int = 0) -> None:
        self._module, self._batch_size, self._least_rows = module, batch_size, least_rows
        self._dataset = lru_cache(_OPEN_DATASETS)(self._open)

    def rows(self, client: TaskClient, split: Split) -> int:
        return len(self._dataset(client, split))

    def training_batches(self, order: Ints) -> list[Ints]:
        """One pass in this order."""
        size = self._batch_size or len(order)
        batches = [order[start : start + size] for start in range(0, len(order), size or 1)]
        if self._module.has_batch_norm and batches and len(batches[-1]) == 1:
            # BatchNorm refuses a batch of one. A client's only row goes in twice.
            batches[-2:] = [np.concatenate(batches[-2:] if len(batches) > 1 else 2 * batches)]
        return batches

    def shuffled(self, client: TaskClient, draws: Draws, number: int) -> Iterator[Ints]:
        """Pass after pass, each in a new order. `number` is the method's for this client."""
        rows, counter = self.rows(client, "train"), 0
        while rows:
            order = np.argsort(draws.uniform(Purpose.SHUFFLE, rows, number, counter), kind="stable")
            yield from self.training_batches(order)
            counter += rows

    def in_order(self, client: TaskClient, split: Split) -> Iterator[Ints]:
        rows, size = self.rows(client, split), self._batch_size or _EVALUATION_BATCH
        return (np.arange(start, min(start + size, rows)) for start in range(0, rows, size))

    def batch(self, client: TaskClient, split: Split, places: Ints) -> Any:
        dataset, indices = self._dataset(client, split), places.tolist()
        items = fetch(indices) if (fetch := getattr(dataset, "__getitems__", None)) else [dataset[i] for i in indices]
        return self._module.on_device(self._module.task.collate(items))

    def _open(self, client: TaskClient, split: Split) -> Any:
        """Both splits get the client's seed, so a random split of its data is the same for both."""
        module, reference = self._module, self._module.reference
        seed = int(Draws(module.seed).uniform(Purpose.SHUFFLE, 1, client.index)[0] * 2**53)
        try:
            with isolated(seed, torch.device("cpu")):
                dataset = module.task.dataset(client, split)
        except Exception as error:
            raise failure(reference, f"opening the {split} data", error) from error
        if dataset is None:
            return ()
        is_iterable = isinstance(dataset, torch.utils.data.IterableDataset | Mapping)
        if is_iterable or not (hasattr(dataset, "__len__") and hasattr(dataset, "__getitem__")):
            kind = type(dataset).__name__
            raise InputError(f"{reference}: `dataset` returns a {kind}; it must have a length, and items by number")
        if split == "train" and 0 < len(dataset) < self._least_rows:
            raise InputError(
                f"{client.path} has {len(dataset)} rows to train on, and the updates of so few reveal them; "
                f"to join all the same, pass --min-rows {len(dataset)}"
            )
        return dataset
