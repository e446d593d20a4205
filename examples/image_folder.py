"""A CNN on folders of images, with augmentation. Each site has train/CLASS/*.png and test/CLASS/*.png."""

import random

import numpy as np
import torch
from PIL import Image
from torch import nn
from torch.nn import functional
from torch.utils.data import Dataset

from proxfed.plugins import Task


class Images(Dataset):
    def __init__(self, folder, classes, side, augment):
        self.files = [(path, label) for label, name in enumerate(classes) for path in sorted(folder.glob(f"{name}/*"))]
        self.side, self.augment = side, augment

    def __len__(self):
        return len(self.files)

    def __getitem__(self, index):
        path, label = self.files[index]
        with Image.open(path) as file:
            image = file.convert("RGB").resize((self.side, self.side))
        if self.augment:
            # proxfed seeds the global generators of Python, NumPy and PyTorch, so a run repeats.
            image = image.rotate(random.uniform(-10, 10), Image.Resampling.BILINEAR)
        return torch.tensor(np.array(image) / 255, dtype=torch.float32).permute(2, 0, 1), label


class ImageFolder(Task):
    def __init__(self, classes, side=32):
        # The classes are named, because a site may lack some.
        self.classes, self.side = classes, side

    def module(self):
        return nn.Sequential(
            nn.Conv2d(3, 16, 3, padding=1),
            nn.BatchNorm2d(16),
            nn.ReLU(),
            nn.Conv2d(16, 32, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.AdaptiveAvgPool2d(4),
            nn.Flatten(),
            nn.Linear(32 * 16, len(self.classes)),
        )

    def dataset(self, client, split):
        return Images(client.path / split, self.classes, self.side, augment=split == "train")

    def loss(self, module, batch):
        images, labels = batch
        return functional.cross_entropy(module(images), labels)

    def metrics(self, module, batch):
        images, labels = batch
        return {"accuracy": ((module(images).argmax(1) == labels).sum(), len(labels))}

    def optimizer(self, parameters, stepsize):
        return torch.optim.SGD(parameters, lr=stepsize, momentum=0.9)
