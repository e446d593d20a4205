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
