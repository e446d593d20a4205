"""ResNet-18 (He et al., CVPR 2016) on random images, and one client's round in plain PyTorch."""

import torch
from torch import Tensor, nn
from torch.nn import functional

CLIENTS, STEPS, BATCH, STEPSIZE, ROUNDS = 10, 20, 16, 0.01, 2


def _normed(inputs: int, outputs: int, side: int, stride: int) -> nn.Module:
    return nn.Sequential(nn.Conv2d(inputs, outputs, side, stride, side // 2, bias=False), nn.BatchNorm2d(outputs))


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.path = nn.Sequential(_normed(inputs, outputs, 3, stride), nn.ReLU(), _normed(outputs, outputs, 3, 1))
        self.shortcut = _normed(inputs, outputs, 1, stride) if stride > 1 else nn.Identity()

    def forward(self, images: Tensor) -> Tensor:
        return functional.relu(self.path(images) + self.shortcut(images))


def resnet() -> nn.Module:
    widths = (64, 64, 64, 128, 128, 256, 256, 512, 512)
    stem, head = [_normed(3, 64, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1)], [nn.AdaptiveAvgPool2d(1), nn.Flatten()]
    return nn.Sequential(*stem, *map(_Block, widths, widths[1:]), *head, nn.Linear(512, 10))


def images(client: int, count: int = STEPS * BATCH) -> tuple[Tensor, Tensor]:
    draws = torch.Generator().manual_seed(client)
    return torch.randn(count, 3, 32, 32, generator=draws), torch.randint(10, (count,), generator=draws)


def train(module: nn.Module, data: tuple[Tensor, Tensor]) -> None:
    optimizer = torch.optim.SGD(module.parameters(), lr=STEPSIZE)
    for batch in torch.randperm(len(data[1])).split(BATCH):
        optimizer.zero_grad()
        functional.cross_entropy(module(data[0][batch]), data[1][batch]).backward()
        optimizer.step()
