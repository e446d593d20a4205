"""A model of the next character, with 1,000 clients. Each has a passage of the help texts that come with Python."""

from pydoc_data.topics import topics

import torch
from torch import nn
from torch.nn import functional

from proxfed.plugins import Task

TEXT = " ".join(" ".join(topics[name] for name in sorted(topics)).split()).encode("ascii", "replace")
PASSAGE, WINDOW = 270, 30


class NextCharacter(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.embedding, self.lstm = nn.Embedding(128, 16), nn.LSTM(16, width, batch_first=True)
        self.head = nn.Linear(width, 128)

    def forward(self, characters):
        return self.head(self.lstm(self.embedding(characters))[0]).transpose(1, 2)


class Characters(Task):
    def __init__(self, width=64):
        self.width = width

    def module(self):
        return NextCharacter(self.width)

    def dataset(self, client, split):
        """It is called only once this client is chosen. One client in ten keeps a window for testing."""
        windows = torch.tensor(list(TEXT[client.index * PASSAGE :][:PASSAGE])).view(-1, WINDOW)
        if split == "train":
            return windows[:-1]
        return windows[-1:] if client.index % 10 == 0 else None

    def loss(self, module, batch):
        return functional.cross_entropy(module(batch[:, :-1]), batch[:, 1:])

    def metrics(self, module, batch):
        hits = module(batch[:, :-1]).argmax(1) == batch[:, 1:]
        return {"accuracy": (hits.sum(), hits.numel())}
