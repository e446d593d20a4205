"""A checkpoint as the server keeps it: the whole run at one round, but for the parts that sites keep themselves."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from proxfed import storage
from proxfed.algorithms.base import Parameters
from proxfed.arrays import Floats
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.scaling import Scaling
from proxfed.models.model_file import ModelLayout
from proxfed.protocol.ledger import Ledger
from proxfed.server.evaluation.stopping import Trend


@dataclass(frozen=True)
class Agreement:
    """What is settled once, and holds even after a client has left."""

    run: str
    layout: ModelLayout
    x0: Floats
    # Of each client's rows, by position; empty for a synthetic problem.
    digests: list[str]
    # Of the test file, if there is one.
    test_digest: str | None


@dataclass
class Counters:
    """How far a run has come, and what that has cost."""

    rounds: int = 0
    local_steps: int = 0
    train_seconds: float = 0.0
    monitor_seconds: float = 0.0
    # The part of `train_seconds` in which each round's slowest worker computed.
    compute_seconds: float = 0.0
    ledger: Ledger = field(default_factory=Ledger)
    trend: Trend = field(default_factory=Trend)


@dataclass(frozen=True)
class Checkpoint:
    serial: int
    # As in config.yaml.
    config: dict[str, Any]
    agreement: Agreement
    departed: list[int]
    parameters: Parameters
    optimum: Floats | None
    tally: Counters
    model: Floats
    server: dict[str, NDArray[Any]]
    # By position: the client's state, or the checksum of the file in which it keeps that. Empty at the very start.
    parts: dict[int, Floats | str]

    def to_bytes(self) -> bytes:
        layout = self.agreement.layout
        held = {client: part for client, part in self.parts.items() if not isinstance(part, str)}
        facts = {
            "serial": self.serial,
            "config": self.config,
            "run": self.agreement.run,
            "digests": self.agreement.digests,
            "test_digest": self.agreement.test_digest,
            "schema": layout.schema and asdict(layout.schema),
            "departed": self.departed,
            "parameters": self.parameters,
            "tally": asdict(self.tally) | {"ledger": self.tally.ledger.facts()},
            "held": list(held),
            "checksums": {client: part for client, part in self.parts.items() if isinstance(part, str)},
        }
        arrays = {
            "x0": self.agreement.x0,
            "model": self.model,
            "optimum": self.optimum,
            "states": np.array(list(held.values())),
            **{f"scaling.{name}": values for name, values in vars(layout.scaling).items()},
            **{f"server.{name}": values for name, values in self.server.items()},
        }
        return storage.seal(facts, {name: values for name, values in arrays.items() if values is not None})

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        facts, arrays = storage.unseal(content)

        def section(prefix: str) -> dict[str, NDArray[Any]]:
            return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

        schema = facts["schema"] and Schema.from_facts(facts["schema"])
        layout = ModelLayout(len(arrays["x0"]), schema, Scaling(**section("scaling.")))
        held = dict(zip(facts["held"], arrays["states"], strict=True))
        return cls(
            serial=facts["serial"],
            config=facts["config"],
            agreement=Agreement(facts["run"], layout, arrays["x0"], facts["digests"], facts["test_digest"]),
            departed=facts["departed"],
            parameters=facts["parameters"],
            optimum=arrays.get("optimum"),
            tally=_tally(facts["tally"]),
            model=arrays["model"],
            server=section("server."),
            parts=held | {int(client): checksum for client, checksum in facts["checksums"].items()},
        )


def _tally(facts: dict[str, Any]) -> Counters:
    return Counters(**facts | {"ledger": Ledger.from_facts(facts["ledger"]), "trend": Trend(**facts["trend"])})
