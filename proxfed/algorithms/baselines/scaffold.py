"""Scaffold, option II: Karimireddy, Kale, Mohri, Reddi, Stich and Suresh (ICML 2020), with a global stepsize of 1.

server:    sends x and h, the mean of all the h_i
client i:  y_i = x;   K times y_i -= gamma (grad f_i(y_i) - h_i + h)
           e_i = (x - y_i) / (K gamma) - h;   h_i += e_i;   sends y_i - x and e_i
server:    x += mean (y_i - x);   h += sum e_i / n
"""

from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.reductions import Reductions, Sum, Total
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, Received, Sent, Update
from proxfed.algorithms.baselines.control_variates import ModelAndMean, Variate, above_default
from proxfed.algorithms.options import LocalStepOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    local_steps: int


def tune(problem: Problem, options: LocalStepOptions) -> Parameters:
    K = options.local_steps or 10
    return Parameters(options.stepsize or 1 / (K * problem.L), K)


class Scaffold(Algorithm[ModelAndMean, Variate]):
    parameters: Parameters

    def initial_server(self) -> ModelAndMean:
        return ModelAndMean(self.problem.x0, np.zeros(self.problem.d))

    def initial_client(self) -> Variate:
        return Variate(np.zeros(self.problem.d))

    def broadcast(self, server: ModelAndMean, round: Round) -> Broadcast:
        return Broadcast(round.cohort, np.concatenate([server.x, server.h]))

    def client_update(self, clients: Clients, state: Variate, received: Received, round: Round) -> Update[Variate]:
        (x, h), gamma, K = np.hsplit(received.vector, 2), self.parameters.stepsize, self.parameters.local_steps
        moves = clients.descend(x, state.h - h, gamma, K) - x
        return Update(np.hstack([moves, -moves / (K * gamma) - h]), K, state)

    def reply_lengths(self, round: Round) -> int:
        return 2 * self.problem.d

    def reductions(self) -> Reductions:
        return {"reply": Sum(2 * self.problem.d)}

    def server_update(self, server: ModelAndMean, total: Total, round: Round) -> None:
        if total.count:
            moves, e = np.split(total["reply"], 2)
            server.x = server.x + moves / total.count
            server.h += e / self.problem.n

    def client_commit(self, state: Variate, sent: Sent, aggregate: Floats) -> Variate:
        return Variate(state.h + sent.matrix[:, self.problem.d :])

    def warning(self) -> str | None:
        default = tune(self.problem, LocalStepOptions(local_steps=self.parameters.local_steps))
        return above_default(self.parameters.stepsize, default.stepsize)


METHOD = MethodSpec(
    name="scaffold",
    summary="local gradient steps, corrected by each client's mean gradient of its last round",
    options=LocalStepOptions,
    tune=tune,
    algorithm=Scaffold.create,
    takes_cohort=True,
)
