"""Modules and a method for `test_network_cases`."""

import random

import numpy as np
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

from proxfed.plugins import ClientHalf, Method, Opening, Proposal, ServerHalf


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


class Tokens(nn.Module):
    """The first column is an id, and the second a quantity."""

    def __init__(self, dtype=torch.bfloat16):
        super().__init__()
        self.embed, self.linear = nn.Embedding(7, 3, dtype=dtype), nn.Linear(1, 3, dtype=dtype)

    def forward(self, rows):
        torch.seen.extend(rows[:, 0].long().tolist())
        return self.embed(rows[:, 0].long() % 7) + self.linear(rows[:, 1:])


def half_tokens():
    return Tokens(torch.float16)


def single_tokens():
    return Tokens(torch.float32)


class ByHand(nn.Module):
    def __init__(self):
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(2, 3, dtype=torch.bfloat16))

    def forward(self, rows):
        return rows / 1000 @ self.weight


class TokensByHand(Tokens):
    def forward(self, rows):
        return self.embed(rows[:, 0].long() % 7) + rows[:, 1:] @ self.linear.weight.T


def narrow():
    return nn.Sequential(nn.Linear(2, 3), nn.LayerNorm(3)).bfloat16()


def bag():
    return nn.EmbeddingBag(1010, 3).bfloat16()


def mlp(features, outputs):
    return nn.Sequential(nn.Linear(features, 16), nn.ReLU(), nn.Linear(16, outputs))


def normed(features, outputs):
    return nn.Sequential(nn.BatchNorm1d(features), nn.Linear(features, outputs))


class Averaging(ServerHalf):
    def open(self, round):
        return Opening(round.cohort, self.x)

    def reply_lengths(self, round):
        return self.problem.d

    def close(self, round, replies):
        self.x = np.mean(replies, axis=0)


class OwnSteps(ClientHalf):
    def propose(self, round, rows):
        points = self.x[rows]
        for row, x in zip(rows, points, strict=True):
            for _ in range(self.parameters["local_steps"]):
                x -= 0.05 * self.f[row].gradient(x)
                if self.parameters.get("statistics"):
                    self.f[row].descend(x, 0 * x, 0.0, 1)
        return Proposal(points, self.parameters["local_steps"])


OWN_STEPS = Method(
    name="own-steps",
    summary="",
    keys=("local_steps", "statistics"),
    tune=lambda problem, given: given,
    server=Averaging,
    client=OwnSteps,
    exact=False,
    takes_networks=True,
)


def head_of_5(features):
    return nn.Linear(features, 5)


def head_of_40(features):
    return nn.Linear(features, 40)


def head_of_1(features):
    return nn.Linear(features, 1)
