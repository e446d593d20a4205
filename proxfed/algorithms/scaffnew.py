"""Scaffnew: Algorithm 2 of Mishchenko, Malinovsky, Stich and Richtarik, "ProxSkip" (ICML 2022).

At each step, client i moves to x_hat_i = x_i - gamma (grad f_i(x_i) - h_i). With probability p the clients then
communicate:

    x = prox_{(gamma/p) g}(mean x_hat_i - (gamma/p) h),   h_i += (p/gamma) (x - x_hat_i),   x_i = x,

where h is the mean of the h_i, which is 0 when g = 0. With a cohort of c clients the method is TAMUNA with s = c.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.algorithms import tamuna
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, Coding, Received, Sent, Update, to_the_uninformed
from proxfed.algorithms.options import SkippingOptions
from proxfed.algorithms.problem import PlainValues, Problem, Round, kappa_at
from proxfed.algorithms.records import ControlVariate
from proxfed.algorithms.spec import MethodSpec, RunSetting
from proxfed.arrays import Floats, Ints


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    p: float


@dataclass
class ServerState:
    x: Floats
    h: Floats
    # The clients that hold this x.
    informed: Ints


@dataclass
class ClientState:
    x: Floats
    h: ControlVariate


def tune(problem: Problem, options: SkippingOptions) -> Parameters | tamuna.Parameters:
    """Theorem 3.6's rate is best at gamma = 1/L and p = sqrt(gamma mu)."""
    gamma = options.stepsize or 1 / problem.L
    if not problem.participation.everyone:
        s = tamuna.cohort_size(problem.group_participation)
        return tamuna.tune(problem, tamuna.Options(gamma, options.p, s))
    return Parameters(gamma, options.p or 1 / math.sqrt(kappa_at(problem, gamma)))


class Scaffnew(Algorithm[ServerState, ClientState]):
    parameters: Parameters
    coding = Coding()

    def initial_server(self) -> ServerState:
        return ServerState(self.problem.x0, self.problem.zeros(), np.arange(self.problem.n))

    def initial_client(self) -> ClientState:
        return ClientState(self.problem.x0, self.problem.zeros())

    def broadcast(self, server: ServerState, round: Round) -> Broadcast | None:
        return to_the_uninformed(round, server.informed, server.x)

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        steps = round.draws.local_steps(self.parameters.p)
        x_hat = clients.descend(received.or_else(state.x), state.h, self.parameters.stepsize, steps)
        return Update(x_hat, steps, state)

    def server_update(self, server: ServerState, total: Total, round: Round) -> Floats | None:
        if not total.count:
            return None
        t, mean = self.parameters.stepsize / self.parameters.p, total.mean("reply")
        server.x = self.problem.g.prox(mean - t * server.h, t)
        server.h += total.count / self.problem.n * (server.x - mean) / t
        server.informed = round.present
        return server.x

    def client_commit(self, state: ClientState, sent: Sent, x: Floats) -> ClientState:
        return ClientState(x, state.h + self.parameters.p / self.parameters.stepsize * (x - sent.matrix))


def algorithm(problem: Problem, parameters: PlainValues) -> Algorithm[Any, Any]:
    return (Scaffnew if problem.participation.everyone else tamuna.Tamuna).create(problem, parameters)


def validate(setting: RunSetting, options: SkippingOptions) -> str | None:
    if setting.participation.everyone:
        return None
    if not setting.g.is_zero:
        return "cannot take participation.size together with model.l1 or model.bounds; fedsmpm can"
    return tamuna.validate(setting, tamuna.Options())


METHOD = MethodSpec(
    name="scaffnew",
    summary="local gradient steps, with communication skipped at random",
    options=SkippingOptions,
    tune=tune,
    algorithm=algorithm,
    takes_networks=True,
    takes_cohort=True,
    takes_penalty=True,
    takes_few_bits=True,
    takes_secure_sums=True,
    takes_density=True,
    validate=validate,
)
