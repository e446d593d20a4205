"""FedAvg as a plain PyTorch loop. It prints the seconds of a round. The argument is the number of threads."""

import copy
import sys
import time

import torch

from peers.resnet import CLIENTS, ROUNDS, images, resnet, train


def main(threads: int) -> None:
    torch.set_num_threads(threads)
    module, data = resnet(), list(map(images, range(CLIENTS)))
    model, started = copy.deepcopy(module.state_dict()), time.perf_counter()
    for _ in range(ROUNDS):
        total = {name: torch.zeros_like(each, dtype=torch.float32) for name, each in model.items()}
        for own in data:
            module.load_state_dict(model)
            train(module, own)
            for name, each in module.state_dict().items():
                total[name].add_(each, alpha=1 / CLIENTS)
        model = total
    print((time.perf_counter() - started) / ROUNDS)


if __name__ == "__main__":
    main(int(sys.argv[1]))
