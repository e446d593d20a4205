"""Modules and a method for `test_network_cases`."""

import random

import numpy as np
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint


class Checkpointed(nn.Module):
    def __init__(self, reentrant=True):
        super().__init__()
        self.body, self.head, self.reentrant = nn.Linear(5, 4), nn.Linear(4, 3), reentrant

    def forward(self, rows):
        return self.head(checkpoint(self.body, rows.requires_grad_(), use_reentrant=self.reentrant))


def not_reentrant():
    return Checkpointed(reentrant=False)


class Augmenting(nn.Linear):
    def __init__(self):
        super().__init__(5, 3)

    def forward(self, rows):
        noise = torch.tensor(np.random.normal(size=rows.shape) + random.random()).float()
        return super().forward(rows + noise * self.training)


def watched():
    """It notes its inputs in `torch.seen`, since a run loads its own copy of this file."""

    def note(module, inputs):
        torch.seen.append((len(inputs[0]), module.training, torch.is_grad_enabled()))

    module = nn.Sequential(nn.BatchNorm1d(5, track_running_stats=False), nn.Linear(5, 3))
    module.register_forward_pre_hook(note)
    return module
