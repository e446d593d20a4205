"""Modules that the tests name in their configs."""

import torch
from torch import nn


def linear(features, outputs):
    return nn.Linear(features, outputs).double()


def two_columns():
    return nn.Linear(5, 2)


def normed(features, outputs):
    return nn.Sequential(nn.BatchNorm1d(features, momentum=1.0), nn.Linear(features, outputs))


class Awkward(nn.Module):
    def __init__(self, outputs=3):
        super().__init__()
        self.frozen, self.first, self.second = nn.Linear(5, 6).requires_grad_(False), nn.Linear(6, 6), nn.Linear(6, 6)
        self.second.weight = self.first.weight
        self.unused, self.last = nn.Parameter(torch.ones(2)), nn.LazyLinear(outputs)
        # Without a momentum, it divides by its integer count of batches.
        self.norm, self.dropout = nn.BatchNorm1d(6, momentum=None), nn.Dropout(0.2)
        self.register_buffer("order", torch.randperm(5))
        self.register_buffer("floor", torch.full((6,), -torch.inf))

    def forward(self, rows):
        hidden = torch.tanh(self.norm(self.first(self.frozen(rows[:, self.order]))))
        return self.last(self.dropout(torch.maximum(self.second(hidden), self.floor)))


def too_wide():
    return nn.Linear(9, 3)


def broken():
    raise KeyError("depth")


def nothing():
    pass


def all_frozen():
    return nn.Linear(5, 3).requires_grad_(False)
