"""A worker hosts any number of clients. It takes a frame and returns a frame, and knows no socket."""

import os
import socket
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from proxfed.client.blame import ClientFault
from proxfed.client.client import Client, Source
from proxfed.client.rounds import Rounds
from proxfed.errors import InputError
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol import setup_messages
from proxfed.protocol.codec import PROTOCOL_VERSION, ProtocolError, parse, unpack

Answer = TypeVar("Answer")


class Worker:
    rounds: Rounds

    def __init__(self, sources: Mapping[int, Source]) -> None:
        """`sources` has an entry per client, under its position in the config's order."""
        self._clients = [Client(position, sources[position]) for position in sorted(sources)]
        self._ids = np.array(sorted(sources))

    def hello(self) -> bytes:
        hello = pb.Hello(protocol=PROTOCOL_VERSION, clients=self._ids, host=socket.gethostname(), pid=os.getpid())
        return pb.ToServer(hello=hello).SerializeToString()

    def answer(self, frame: bytes) -> bytes:
        try:
            # The server tells a diverging run by its values, so overflow needs no warning here.
            with np.errstate(all="ignore"):
                answer = self._answer(parse(pb.ToWorker, frame))
        except ClientFault as fault:
            answer = _failure(fault.error, [fault.client])
        except Exception as error:
            answer = _failure(error, [])
        return answer.SerializeToString()

    def _answer(self, frame: pb.ToWorker) -> pb.ToServer:
        if frame.HasField("confirmation"):
            self.rounds.commit(frame.confirmation)
        match frame.WhichOneof("request"):
            case "round":
                return pb.ToServer(replies=self.rounds.propose(frame.round))
            case "evaluate":
                # The kernels do not check lengths.
                x, with_accuracy = unpack(frame.evaluate.x, self.rounds.problem.d), frame.evaluate.with_accuracy
                return pb.ToServer(scores=pb.Scores(clients=self._each(lambda client: client.score(x, with_accuracy))))
            case "describe":
                described = self._each(lambda client: setup_messages.pack_description(client.describe(frame.describe)))
                return pb.ToServer(descriptions=pb.Descriptions(clients=described))
            case "agree":
                self._schema = setup_messages.unpack_schema(frame.agree)
                moments = self._each(lambda client: client.moments(self._schema)) if frame.agree.moments_wanted else []
                return pb.ToServer(moments=pb.ColumnMoments(clients=map(setup_messages.pack_moments, moments)))
            case "build":
                scaling = setup_messages.unpack_scaling(frame.build, self._schema.width)
                self._each(lambda client: client.build(self._schema, scaling, frame.build))
                return self._curvatures()
            case "generate":
                self._each(lambda client: client.generate(frame.generate))
                return self._curvatures()
            case "start":
                self.rounds = Rounds(frame.start, self._ids, [client.f for client in self._clients])
            case None:
                raise ProtocolError("the server sent a request that this version does not know")
        return pb.ToServer(done=pb.Empty())

    def _each(self, work: Callable[[Client], Answer]) -> list[Answer]:
        answers = []
        for client in self._clients:
            with client.blame:
                answers.append(work(client))
        return answers

    def _curvatures(self) -> pb.ToServer:
        L, mu = zip(*(client.f.curvature() for client in self._clients), strict=True)
        test_rows = [client.held_out.count if client.held_out else 0 for client in self._clients]
        return pb.ToServer(curvatures=pb.Curvatures(smoothness=L, convexity=mu, test_rows=test_rows))


def _failure(error: Exception, clients: list[int]) -> pb.ToServer:
    bad_input = isinstance(error, InputError)
    message = str(error) if bad_input else f"{type(error).__name__}: {error}"
    # A file name that is not UTF-8 would make protobuf refuse the very message that reports it.
    printable = message.encode(errors="backslashreplace").decode()
    return pb.ToServer(failure=pb.Failure(clients=clients, message=printable, bad_input=bad_input))
