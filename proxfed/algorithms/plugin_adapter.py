"""A plug-in's `Method` as the engine knows methods. Its `close` takes every reply, so its reduction is `PerClient`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from proxfed.aggregation.reductions import PerClient, Reductions, Total
from proxfed.algorithms.base import Algorithm, Broadcast
from proxfed.algorithms.options import with_dimension
from proxfed.algorithms.plugin import Method, ServerHalf
from proxfed.algorithms.problem import PlainValues, Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints, Vectors, is_shared, stacked


@dataclass(frozen=True, kw_only=True)
class PluginSpec(MethodSpec[PlainValues]):
    """Its options and its parameters are plain dicts."""

    method: Method

    @classmethod
    def of(cls, method: Method, name: str) -> "PluginSpec":
        flags = {
            each.name: getattr(method, each.name)
            for each in fields(MethodSpec)
            if each.type is bool and hasattr(method, each.name)
        }
        return cls(
            method=method,
            name=name,
            summary=method.summary,
            options=dict,
            tune=method.tune,
            algorithm=partial(PluginAlgorithm, method),
            validate=lambda setting, given: method.objection(setting.participation, setting.g, given),
            **flags,
        )

    @property
    def keys(self) -> tuple[str, ...]:
        return self.method.keys

    @property
    def takes_compressor(self) -> bool:
        return self.takes_few_bits and self.method.coding is not None and not self.method.sends_indices

    def tuned(self, problem: Problem, given: PlainValues) -> PlainValues:
        return dict(self.tune(problem, dict(with_dimension(given, problem.d))))


class PluginAlgorithm(Algorithm[ServerHalf, None]):
    """The server's state is its half. A `ClientHalf` keeps its own state too, so `client.plugin_state` runs it."""

    parameters: PlainValues

    def __init__(self, method: Method, problem: Problem, parameters: PlainValues) -> None:
        super().__init__(problem.sampled_as(parameters), parameters)
        self.method, self.sends_indices = method, method.sends_indices
        self.coding = method.coding(self.problem, parameters) if method.coding else None

    @cached_property
    def _half(self) -> ServerHalf:
        return self.method.server(self.problem, self.parameters)

    def initial_server(self) -> ServerHalf:
        return self._half

    def initial_client(self) -> None:
        return None

    def broadcast(self, server: ServerHalf, round: Round) -> Broadcast | None:
        return None if (opening := server.open(round)) is None else Broadcast(*opening)

    def broadcast_decoded(self, server: ServerHalf, vector: Vectors) -> None:
        server.opened(own_copy(vector))

    def client_update(self, *_: Any) -> NoReturn:
        raise TypeError("a plug-in's clients are run through their ClientHalf")

    def reply_lengths(self, round: Round) -> int | Sequence[int]:
        return self._half.reply_lengths(round)

    def reductions(self) -> Reductions:
        return {"reply": PerClient()}

    def server_update(self, server: ServerHalf, total: Total, round: Round) -> Vectors | None:
        return server.close(round, stacked(total["reply"]))

    def model(self, server: ServerHalf) -> Floats:
        return server.model()

    def warning(self) -> str | None:
        return self.method.warning(self.problem, self.parameters)

    def prox_steps(self) -> Floats | None:
        """By the names of FedSMPM's parameters, if it has them."""
        steps: Floats = self.parameters.get("stepsize", 0.0) * np.atleast_1d(self.parameters.get("eta", 1.0))
        return steps

    def server_vectors(self, rounds: float) -> float:
        return 2 * int(self.problem.participation.expected_size)

    def links(self, round: Round) -> Ints:
        return self._half.links(round)

    def personal_models(self, server: ServerHalf) -> Floats | None:
        return server.personal_models()

    def personal_coupling(self) -> float:
        return float(self.parameters["coupling"])

    def save_server(self, server: ServerHalf) -> dict[str, NDArray[Any]]:
        return {name: getattr(server, name).copy() for name in server.state}

    def load_server(self, arrays: Mapping[str, NDArray[Any]]) -> ServerHalf:
        for name, values in arrays.items():
            setattr(self._half, name, values.copy())
        return self._half


def own_copy(vectors: Vectors) -> Vectors:
    """A plug-in may change what it is handed, which the wire may still hold."""
    if is_shared(vectors) or len({len(vector) for vector in vectors}) == 1:
        return np.array(vectors)
    return [vector.copy() for vector in vectors]
