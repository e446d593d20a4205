"""LoCoDL: Condat, Maranjyan and Richtarik (ICLR 2025).

It solves mean (f_i - G) + G, with G = (mu/4) |x|^2. Everybody keeps the same model y and variate v for G.

    each step:  x_i -= gamma (grad (f_i - G)(x_i) - h_i);   y -= gamma (grad G(y) - v)
    on a coin:  client i sends e_i = C_i(x_i - y), with C_i rand-k;   the server returns e = sum e_i / (2n)
                x_i = (1 - rho) x_i + rho (y + e);   y += rho e;   h_i += lambda (e - e_i);   v += lambda e

If only c clients answer, dividing by n + c in place of 2n keeps mean h_i + v = 0. The others are sent y and v later.
"""

import math
from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.reductions import Contribution, Sparse, Total
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, Received, Sent, Update, to_the_uninformed
from proxfed.algorithms.baselines.control_variates import rand_k_variance
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.randprox_fl import Options
from proxfed.algorithms.records import ControlVariate, stored_as
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import RandK


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    p: float
    k: int
    rho: float
    lam: float = stored_as("lambda")


@dataclass
class ServerState:
    # The paper's y.
    x: Floats
    v: Floats
    # The clients that hold these two.
    informed: Ints


@dataclass
class ClientState:
    x: Floats
    h: ControlVariate
    y: Floats
    v: Floats


def tune(problem: Problem, options: Options) -> Parameters:
    k, omega = rand_k_variance(problem, options.k)
    rho, kappa = 1 / (1 + omega / problem.n), problem.kappa
    gamma = options.stepsize or 2 / (problem.L + problem.L / kappa)
    # After the split, the condition number is 2 kappa - 1.
    p = options.p or min(1.0, math.sqrt((1 + omega) / (rho * (2 * kappa - 1))))
    return Parameters(gamma, p, k, rho, lam=p * rho / (gamma * (1 + 2 * omega)))


class LoCoDl(Algorithm[ServerState, ClientState]):
    parameters: Parameters

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self._rand_k, self._unbiased = RandK(parameters.k, problem.d), problem.d / parameters.k

    def initial_server(self) -> ServerState:
        return ServerState(self.problem.x0, np.zeros(self.problem.d), np.arange(self.problem.n))

    def initial_client(self) -> ClientState:
        x0, zero = self.problem.x0, np.zeros(self.problem.d)
        return ClientState(x0, zero, x0, zero)

    def broadcast(self, server: ServerState, round: Round) -> Broadcast | None:
        return to_the_uninformed(round, server.informed, np.concatenate([server.x, server.v]))

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        y, v = np.hsplit(received.vector, 2) if len(received.vector) else (state.y, state.v)
        steps = round.draws.local_steps(self.parameters.p)
        x = clients.descend(state.x, state.h, self.parameters.stepsize, steps, ridge=-self.problem.mu / 2)
        y = self._descend_on_g(y, v, steps)
        return Update(self._rand_k.compress(round.draws, clients.ids, x - y), steps, ClientState(x, state.h, y, v))

    def reply_lengths(self, round: Round) -> int:
        return self.parameters.k

    def contribution(self, sent: Sent) -> Contribution:
        return {"reply": Sparse(self._rand_k.independent(sent.round.draws, sent.clients), sent.matrix)}

    def server_update(self, server: ServerState, total: Total, round: Round) -> Floats | None:
        if not total.count:
            return None
        e: Floats = self._unbiased * total["reply"] / (self.problem.n + total.count)
        steps = round.draws.local_steps(self.parameters.p)
        server.x = self._descend_on_g(server.x, server.v, steps) + self.parameters.rho * e
        server.v = server.v + self.parameters.lam * e
        server.informed = round.present
        return e

    def client_commit(self, state: ClientState, sent: Sent, e: Floats) -> ClientState:
        rho, lam = self.parameters.rho, self.parameters.lam
        e_i = self._unbiased * self._rand_k.in_place(sent.round.draws, sent.clients, sent.matrix)
        x = (1 - rho) * state.x + rho * (state.y + e)
        return ClientState(x, state.h + lam * (e - e_i), state.y + rho * e, state.v + lam * e)

    def _descend_on_g(self, y: Floats, v: Floats, steps: int) -> Floats:
        for _ in range(steps):
            y = y - self.parameters.stepsize * (self.problem.mu / 2 * y - v)
        return y


METHOD = MethodSpec(
    name="locodl",
    summary="local gradient steps; independent rand-k compresses the uplink",
    options=Options,
    tune=tune,
    algorithm=LoCoDl.create,
)
