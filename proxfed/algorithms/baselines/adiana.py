"""ADIANA: Li, Kovalev, Qian and Richtarik (ICML 2020). The paper's eta is `stepsize`, and its w the anchor.

server:    x = theta z + anchor / 2 + (1/2 - theta) y;   sends x, and the anchor when it has changed
client i:  m_i = C_i(grad f_i(x) - h_i);   m'_i = C_i(grad f_i(anchor) - h_i);   h_i += m'_i / (1 + omega)
server:    with probability p, anchor = y;   y = prox_{eta g}(x - eta (h + mean m_i))
           z = (1 - gamma mu) z + gamma mu x + (gamma / eta) (y - x)
"""

import math
from dataclasses import dataclass

import numpy as np

from proxfed.algorithms.base import Broadcast, Clients, Received, Sent, Update
from proxfed.algorithms.baselines.control_variates import Variate, above_default, rand_k_variance
from proxfed.algorithms.baselines.gradient_differences import DifferenceState, GradientDifferences
from proxfed.algorithms.options import SparsifyingOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import RandK
from proxfed.sampling.keyed import Purpose


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    k: int
    anchor_probability: float
    theta: float
    gamma: float


@dataclass
class ServerState(DifferenceState):
    """Its `point` is the paper's x, and its `x` the paper's z."""

    y: Floats
    anchor: Floats
    anchor_is_new: bool = False


@dataclass
class ClientState(Variate):
    anchor: Floats


def tune(problem: Problem, options: SparsifyingOptions) -> Parameters:
    """Theorem 4, and its limit for omega = 0."""
    n, L, mu = problem.n, problem.L, problem.L / problem.kappa
    k, omega = rand_k_variance(problem, options.k)
    p, eta = 1.0, 1 / (2 * L)
    if omega:
        p = min(1.0, max(1.0, math.sqrt(n / (32 * omega)) - 1) / (2 * (1 + omega)))
        eta = min(eta, n / (64 * omega * (2 * p * (1 + omega) + 1) ** 2 * L))
    eta = options.stepsize or eta
    theta = min(0.25, math.sqrt(eta * mu / p))
    return Parameters(eta, k, p, theta, gamma=eta / (2 * (theta + eta * mu)))


class Adiana(GradientDifferences[ServerState, ClientState]):
    parameters: Parameters

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self._rand_k = RandK(parameters.k, problem.d)

    def initial_server(self) -> ServerState:
        return ServerState(**vars(self.initial_differences()), y=self.problem.x0, anchor=self.problem.x0)

    def initial_client(self) -> ClientState:
        return ClientState(np.zeros(self.problem.d), self.problem.x0)

    def broadcast(self, server: ServerState, round: Round) -> Broadcast:
        point = super().broadcast(server, round)
        return point._replace(vector=np.concatenate([server.point, server.anchor])) if server.anchor_is_new else point

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        x, new_anchor = np.hsplit(received.vector, [self.problem.d])
        anchor = new_anchor if new_anchor.size else state.anchor
        halves = [
            self._rand_k.compress(round.draws, clients.ids, clients.gradients(at) - state.h) for at in (x, anchor)
        ]
        return Update(np.hstack(halves), 2, ClientState(state.h, anchor))

    def reply_lengths(self, round: Round) -> int:
        return 2 * self.parameters.k

    def decompress(self, sent: Sent) -> tuple[Ints, Floats, Floats]:
        (at_point, at_anchor), kept = (
            np.hsplit(sent.matrix, 2),
            self._rand_k.independent(sent.round.draws, sent.clients),
        )
        return kept, self.problem.d / self.parameters.k * at_point, at_anchor

    def move(self, server: ServerState, gradient: Floats, round: Round) -> None:
        eta, theta, gamma = self.parameters.stepsize, self.parameters.theta, self.parameters.gamma
        server.anchor_is_new = bool(round.draws.uniform(Purpose.ANCHOR, 1)[0] < self.parameters.anchor_probability)
        server.anchor = server.y if server.anchor_is_new else server.anchor
        x, z = server.point, server.x
        server.y = self.problem.g.prox(x - eta * gradient, eta)
        server.x = z + gamma * self.problem.mu * (x - z) + gamma / eta * (server.y - x)
        server.point = theta * server.x + server.anchor / 2 + (0.5 - theta) * server.y

    def model(self, server: ServerState) -> Floats:
        """The theorem bounds z, but only y has exact zeros and respects the bounds."""
        return server.x if self.problem.g.is_zero else server.y

    def warning(self) -> str | None:
        default = tune(self.problem, SparsifyingOptions(k=self.parameters.k))
        return above_default(self.parameters.stepsize, default.stepsize)


METHOD = MethodSpec(
    name="adiana",
    summary="DIANA with Nesterov's acceleration",
    options=SparsifyingOptions,
    tune=tune,
    algorithm=Adiana.create,
    takes_batches=False,
    takes_penalty=True,
)
