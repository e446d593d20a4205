"""The folder through which a peer in another process gets its FedAvg rounds, and reports on them."""

import json
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from peers.shards import Floats, Shard

# On Ray, for Flower and for us.
WORKERS = 2


@dataclass(frozen=True)
class Trial:
    folder: str
    clients: int
    dimension: int
    stepsize: float
    rounds: int

    def save(self, shards: list[Shard]) -> None:
        Path(self.folder, "trial.json").write_text(json.dumps(asdict(self)))
        for client, shard in enumerate(shards):
            shard.save(Path(self.folder, f"{client}.npz"))

    @classmethod
    def load(cls, folder: str) -> "Trial":
        return cls(**json.loads(Path(folder, "trial.json").read_text()))

    def shard(self, client: int) -> Shard:
        return Shard.load(Path(self.folder, f"{client}.npz"))

    def outcome(self) -> tuple[Floats, Floats]:
        """The last model, and the time at which each round ended."""
        with np.load(Path(self.folder, "outcome.npz")) as saved:
            return saved["x"], saved["ends"]


class Recorder:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._ends: list[float] = []

    def end_round(self, x: Floats) -> None:
        # The wall clock, because the launch is timed in another process.
        self._ends.append(time.time())
        if len(self._ends) == self._trial.rounds:
            np.savez(Path(self._trial.folder, "outcome.npz"), x=x, ends=self._ends)
