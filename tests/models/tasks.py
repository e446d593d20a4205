"""Tasks that the tests name in their configs."""

import random

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint
from torch.utils.data import TensorDataset

from proxfed.plugins import Task


def rows_of(index, split, features=6):
    """The clients differ in size and in mean."""
    draws = torch.Generator().manual_seed(2 * index + (split == "test"))
    X = torch.randn(8 + 7 * (index % 5), features, generator=draws) + (index % 3 - 1) / 2
    return X, X[:, :3].argmax(1)


class Small(Task):
    def __init__(self, width=8, norm=False, log=None):
        self.width, self.norm, self.log = width, norm, log

    def note(self, line):
        if self.log:
            with open(self.log, "a") as file:  # noqa: PTH123
                print(line, file=file)

    def module(self):
        self.note("built")
        middle = nn.BatchNorm1d(self.width) if self.norm else nn.Identity()
        return nn.Sequential(nn.Linear(6, self.width), middle, nn.Tanh(), nn.Linear(self.width, 3))

    def dataset(self, client, split):
        self.note(f"{split} {client.name} {client.path}")
        return TensorDataset(*rows_of(client.index, split))

    def loss(self, module, batch):
        return functional.cross_entropy(module(batch[0]), batch[1])

    def metrics(self, module, batch):
        return {"accuracy": ((module(batch[0]).argmax(1) == batch[1]).sum(), len(batch[1]))}


class Noisy(Small):
    """It draws from all three global generators, and its optimiser has state."""

    def loss(self, module, batch):
        noise = torch.randn(1) + random.random() + np.random.rand() if module.training else 0
        return super().loss(module, (batch[0] + noise / 10, batch[1]))

    def optimizer(self, parameters, stepsize):
        return torch.optim.SGD(parameters, lr=stepsize / 2, momentum=0.5)


class FrozenBase(Small):
    # Another machine's PyTorch, which a test may make round or draw differently.
    nudges = (0.0, 0.0)

    def module(self):
        module = super().module()
        for layer, nudge in zip((module[0].requires_grad_(False), module[3]), self.nudges, strict=True):
            layer.weight.data += nudge * torch.randn_like(layer.weight)
        return module


class Counting(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last, self.calls = nn.Linear(6, 6), nn.Linear(6, 3), 0

    def forward(self, rows):
        self.calls += 1
        return self.last(checkpoint(self.first, rows, use_reentrant=True)) * self.calls


class Faulty(Small):
    def module(self):
        return Counting()


class Unreduced(Small):
    def loss(self, module, batch):
        return module(batch[0])


class Means(Small):
    def metrics(self, module, batch):
        return {"accuracy": 0.5}


class Formula(Small):
    def metrics(self, module, batch):
        return {"=1+1": (1, 1)}


class Streaming(Small):
    def dataset(self, client, split):
        return iter(())


class Unscaled(Small):
    """Pixels from 0 to 255 meet BatchNorm, beside a large buffer that never changes."""

    def module(self):
        module = nn.Sequential(nn.BatchNorm1d(6), nn.Linear(6, 3))
        module.register_buffer("table", torch.randn(5000))
        return module

    def dataset(self, client, split):
        X, y = rows_of(client.index, split)
        return TensorDataset(255 * X, y)


class Pretrained(Small):
    def module(self):
        return nn.Sequential(nn.BatchNorm1d(6).requires_grad_(False).eval(), nn.Linear(6, 3))


class SparseEmbedding(Small):
    def module(self):
        return nn.EmbeddingBag(2, 3, sparse=True)

    def dataset(self, client, split):
        X, y = rows_of(client.index, split)
        return TensorDataset((X > 0).long(), y) if client.index else None

    def metrics(self, module, batch):
        return {"precision": (0, 0), "objective": (7, 1)}


class Dataless(Small):
    def dataset(self, client, split):
        return None
