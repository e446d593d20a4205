"""Finds a ball in a noisy volume, with a Dice loss and metric. Each client's scanner has another contrast."""

import torch
from torch import nn
from torch.utils.data import TensorDataset

from proxfed.plugins import Task


class Balls(Task):
    def __init__(self, side=12):
        self.side = side

    def module(self):
        return nn.Sequential(nn.Conv3d(1, 6, 3, padding=1), nn.ReLU(), nn.Conv3d(6, 1, 3, padding=1), nn.Sigmoid())

    def dataset(self, client, split):
        # Both calls for a client have the same seed, so the two splits do not overlap.
        places = torch.cartesian_prod(*[torch.linspace(0, 1, self.side)] * 3)
        masks = (torch.cdist(0.25 + torch.rand(12, 3) / 2, places) < 0.3).float().view(-1, 1, *[self.side] * 3)
        volumes = masks * (1 + client.index / 4) + 0.4 * torch.randn(masks.shape)
        part = slice(8) if split == "train" else slice(8, None)
        return TensorDataset(volumes[part], masks[part])

    def loss(self, module, batch):
        volumes, masks = batch
        return 1 - dice(module(volumes), masks).mean()

    def metrics(self, module, batch):
        volumes, masks = batch
        return {"dice": (dice(module(volumes).round(), masks).sum(), len(masks))}


def dice(found, masks):
    """Of each volume."""
    return (2 * (found * masks).flatten(1).sum(1) + 1) / ((found + masks).flatten(1).sum(1) + 1)
