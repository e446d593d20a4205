"""A worker hosts any number of clients. It takes a frame and returns a frame, and knows no socket.

Every request can be made twice with the effect of once, so after a lost connection the server just asks again.
"""

import os
import secrets
import socket
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TypeVar

import numpy as np

from proxfed.arrays import Floats
from proxfed.checkpoint.client_shards import Checkpoints
from proxfed.checkpoint.shard_folder import LARGE_PART_VALUES, ShardFolder
from proxfed.client.client import Client, DataSource
from proxfed.client.error_attribution import ClientFault
from proxfed.client.rounds import Rounds
from proxfed.data.schema.agreement import Description
from proxfed.errors import InputError
from proxfed.models.model_file import ModelLayout
from proxfed.models.saved_model import SavedModel
from proxfed.models.torch.loading import load_network
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol import setup_messages
from proxfed.protocol.codec import PROTOCOL_VERSION, REVISION, ProtocolError, batches, merged, parse, unpack
from proxfed.user_code import UserCode

Answer = TypeVar("Answer")
Model = TypeVar("Model")


class Worker:
    # These come with the set-up.
    rounds: Rounds
    _layout: ModelLayout

    def __init__(
        self,
        sources: Mapping[int, DataSource],
        states: Mapping[int, Path] | None = None,
        code: UserCode | None = None,
        device: str = "cpu",
        run_folder: Path | None = None,
    ) -> None:
        """`sources` has an entry per client, under its position in the config's order.

        A client with an entry in `states` keeps its parts of the checkpoints in that folder, and any other keeps
        large ones in `run_folder`. `code` is all that the worker will load, whatever the server names, and `device` is
        where it keeps a network.
        """
        self._sources, self._states, self._run_folder = sources, states or {}, run_folder
        self._code, self._device = code or UserCode(), device
        self._incarnation, self._sequence = secrets.token_hex(8), 0
        self.finished = False

    def hello(self) -> bytes:
        """The first frame of a connection."""
        self._sequence = 0
        return pb.ToServer(hello=self._hello()).SerializeToString()

    def answer(self, data: bytes) -> bytes:
        sequence = 0
        try:
            frame = parse(pb.ToWorker, data)
            if (sequence := frame.sequence) <= self._sequence:
                # A frame that is repeated or late changes nothing. Sequence 0 has the server ignore the answer too.
                return pb.ToServer(done=pb.Empty()).SerializeToString()
            self._sequence = sequence
            # The server tells a diverging run by its values, so overflow needs no warning here.
            with np.errstate(all="ignore"):
                answer = self._answer(frame)
                pieces = [answer] if isinstance(answer, pb.ToServer) else answer
                return merged(chain(pieces, [pb.ToServer(sequence=sequence)]))
        except ClientFault as fault:
            failure = self._failure(fault.error, [fault.client])
        except Exception as error:
            failure = self._failure(error, [])
        return pb.ToServer(failure=failure, sequence=sequence).SerializeToString()

    def _answer(self, frame: pb.ToWorker) -> pb.ToServer | Iterator[pb.ToServer]:
        """The answer, or its pieces."""
        if frame.HasField("roster"):
            self._enrol(frame.roster)
        if frame.HasField("confirmation"):
            self.rounds.commit(frame.confirmation)
        match frame.WhichOneof("request"):
            case "round":
                return self.rounds.propose(frame.round)
            case "evaluate":
                scores = batches(self._scores(frame.evaluate), self._layout.dimension)
                return (pb.ToServer(scores=pb.Scores(clients=batch)) for batch in scores)
            case "describe":
                self._code.require(frame.describe.plugins)
                described = self._each(lambda client: self._describe(client, frame.describe))
                return pb.ToServer(
                    descriptions=pb.Descriptions(clients=map(setup_messages.pack_description, described))
                )
            case "agree":
                self._schema = setup_messages.unpack_schema(frame.agree)
                moments = self._each(lambda client: client.moments(self._schema)) if frame.agree.moments_wanted else []
                return pb.ToServer(moments=pb.ColumnMoments(clients=map(setup_messages.pack_moments, moments)))
            case "build":
                self._layout = self._layout_for(frame.build)
                self._each(lambda client: client.build(self._layout, self._code, frame.build))
                return self._curvatures()
            case "generate":
                self._layout = ModelLayout(frame.generate.dimension)
                self._each(lambda client: client.generate(frame.generate))
                return self._curvatures()
            case "start":
                functions = [each.f for each in self._clients]
                self.rounds = Rounds(frame.start, self._ids, functions, self._layout.dimension, self._code)
                self._checkpoints = Checkpoints(self.rounds.half, self.rounds.wire, self._clients)
            case "save":
                return pb.ToServer(saved=self._checkpoints.save(frame.save))
            case "restore":
                return pb.ToServer(restored=self._checkpoints.restore(frame.restore))
            case "recentre":
                self._checkpoints.recentre(frame.recentre)
            case "finish":
                self._finish(frame.finish)
            case None:
                raise ProtocolError("the server sent a request that this version does not know")
        return pb.ToServer(done=pb.Empty())

    def _layout_for(self, build: pb.Build) -> ModelLayout:
        schema, network = self._schema, None
        if build.network:
            classes = len(schema.task.classes)
            network = load_network(self._code, build.network, schema.width, classes, build.seed, self._device)
        return ModelLayout.of(schema, setup_messages.unpack_scaling(build, schema.width), build.intercept, network)

    def _scores(self, request: pb.Evaluate) -> Iterator[pb.Scores.Score]:
        if request.HasField("assess"):
            models = self._models(request, partial(SavedModel.of, self._layout))
            return self._in_turn(lambda client: client.assess(models[client], request.assess))
        x = self._models(request, lambda x: x)
        return self._in_turn(lambda client: client.score(x[client], request.with_accuracy))

    def _hello(self) -> pb.Hello:
        return pb.Hello(
            protocol=PROTOCOL_VERSION,
            revision=REVISION,
            clients=sorted(self._sources),
            host=socket.gethostname(),
            pid=os.getpid(),
            incarnation=self._incarnation,
        )

    def _models(self, request: pb.Evaluate, build: Callable[[Floats], Model]) -> dict[Client, Model]:
        d = self._layout.dimension
        if not request.personal:
            return dict.fromkeys(self._clients, build(unpack(request.x, d)))
        if len(request.personal) != len(self._clients):
            raise ProtocolError(f"there are {len(request.personal)} models for {len(self._clients)} clients")
        return {client: build(unpack(x, d)) for client, x in zip(self._clients, request.personal, strict=True)}

    def _enrol(self, roster: pb.Roster) -> None:
        self._clients = []
        for position in roster.clients:
            parts = ShardFolder(self._states[position], roster.run, position) if position in self._states else None
            if parts is None and self._run_folder:
                parts = ShardFolder(self._run_folder, roster.run, position, LARGE_PART_VALUES)
            self._clients.append(Client(position, self._sources[position], parts))
        positions = np.array(roster.clients)
        self._ids = positions - np.searchsorted(sorted(roster.departed), positions)

    def _describe(self, client: Client, request: pb.Describe) -> Description:
        return client.describe(request)

    def _finish(self, request: pb.Finish) -> None:
        self.finished = True

    def _failure(self, error: Exception, clients: list[int]) -> pb.Failure:
        bad_input = isinstance(error, InputError)
        message = str(error) if bad_input else f"{type(error).__name__}: {error}"
        # A file name that is not UTF-8 would make protobuf refuse the very message that reports it.
        return pb.Failure(
            clients=clients, message=message.encode(errors="backslashreplace").decode(), bad_input=bad_input
        )

    def _each(self, work: Callable[[Client], Answer]) -> list[Answer]:
        return list(self._in_turn(work))

    def _in_turn(self, work: Callable[[Client], Answer]) -> Iterator[Answer]:
        for client in self._clients:
            with client.blame:
                answer = work(client)
            yield answer

    def _curvatures(self) -> pb.ToServer:
        L, mu = zip(*(client.f.curvature() for client in self._clients), strict=True)
        test_rows = [client.held_out.count if client.held_out else 0 for client in self._clients]
        return pb.ToServer(curvatures=pb.Curvatures(smoothness=L, convexity=mu, test_rows=test_rows))
