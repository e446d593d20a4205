"""The same FedAvg in proxfed, with a run folder and all else by default. It prints the seconds of a round.

The argument has further keys of the config, as JSON.
"""

import json
import sys
import tempfile
from typing import Any

from torch import nn
from torch.nn import functional
from torch.utils.data import TensorDataset

import proxfed
from peers import resnet
from proxfed.plugins import Task


class ResNet(Task):
    def module(self) -> nn.Module:
        return resnet.resnet()

    def dataset(self, client: Any, split: str) -> Any:
        return TensorDataset(*resnet.images(client.index)) if split == "train" else None

    def loss(self, module: nn.Module, batch: Any) -> Any:
        return functional.cross_entropy(module(batch[0]), batch[1])


class Wide(ResNet):
    """With 6 million parameters, and a few images at each client."""

    def module(self) -> nn.Module:
        return nn.Sequential(nn.Flatten(), nn.Linear(3 * 32 * 32, 2000), nn.ReLU(), nn.Linear(2000, 10))

    def dataset(self, client: Any, split: str) -> Any:
        return TensorDataset(*resnet.images(client.index, 32)) if split == "train" else None


def main(keys: dict[str, Any]) -> None:
    algorithm = {"name": "fedopt", "stepsize": resnet.STEPSIZE, "batch_size": resnet.BATCH, "local_epochs": 1}
    config = {
        "data": {"clients": resnet.CLIENTS},
        "model": {"task": "peers.resnet_ours:ResNet"},
        "algorithm": algorithm,
    }
    with tempfile.TemporaryDirectory() as out:
        summary = proxfed.run(config | {"stop": {"rounds": resnet.ROUNDS}} | keys, out=out).summary
    print(summary["seconds"]["train"] / summary["rounds"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
