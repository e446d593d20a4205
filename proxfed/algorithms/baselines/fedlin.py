"""FedLin, without sparsification: Mitra, Jaafar, Pappas and Hassani (NeurIPS 2021). An iteration is two rounds.

    odd round:   the server sends x;   client i sets h_i = grad f_i(x), and sends the change
    even round:  the server sends h = mean h_i;   y_i = x;   K times y_i -= gamma (grad f_i(y_i) - h_i + h)
                 x = mean y_i

S-Local-GD, of Gorbunov, Hanzely and Richtarik (AISTATS 2021), draws K from Geometric(p). Its anchor here moves to x
after every loop. A client that misses an odd round keeps its h_i, so h remains their mean.
"""

from abc import abstractmethod

import numpy as np

from proxfed.aggregation.reductions import Total
from proxfed.algorithms import scaffnew
from proxfed.algorithms.base import Algorithm, Broadcast, Clients, Received, Sent, Update
from proxfed.algorithms.baselines import scaffold
from proxfed.algorithms.baselines.control_variates import ModelAndMean, above_default
from proxfed.algorithms.options import LocalStepOptions, SkippingOptions
from proxfed.algorithms.problem import Problem, Round
from proxfed.algorithms.scaffnew import ClientState
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats


def tune_random_loop(problem: Problem, options: SkippingOptions) -> scaffnew.Parameters:
    p = options.p or 0.1
    return scaffnew.Parameters(options.stepsize or p / problem.L, p)


def _collects_gradients(round: Round) -> bool:
    return round.draws.round % 2 == 1


class TwoRounds(Algorithm[ModelAndMean, ClientState]):
    @abstractmethod
    def local_steps(self, round: Round) -> int: ...

    def initial_server(self) -> ModelAndMean:
        return ModelAndMean(self.problem.x0, np.zeros(self.problem.d))

    def initial_client(self) -> ClientState:
        return ClientState(self.problem.x0, np.zeros(self.problem.d))

    def broadcast(self, server: ModelAndMean, round: Round) -> Broadcast:
        return Broadcast(round.cohort, server.x if _collects_gradients(round) else server.h)

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        if _collects_gradients(round):
            return Update(clients.gradients(received.vector) - state.h, 1, ClientState(received.vector, state.h))
        K = self.local_steps(round)
        y = clients.descend(state.x, state.h - received.vector, self.parameters.stepsize, K)
        # Whoever misses the next x starts from y, which is nearer to it than the last x is.
        return Update(y, K, ClientState(y, state.h))

    def server_update(self, server: ModelAndMean, total: Total, round: Round) -> None:
        if _collects_gradients(round):
            server.h += total["reply"] / self.problem.n
        elif total.count:
            server.x = total.mean("reply")

    def client_commit(self, state: ClientState, sent: Sent, aggregate: Floats) -> ClientState:
        return ClientState(state.x, state.h + sent.matrix) if _collects_gradients(sent.round) else state


class FedLin(TwoRounds):
    parameters: scaffold.Parameters

    def local_steps(self, round: Round) -> int:
        return self.parameters.local_steps

    def warning(self) -> str | None:
        default = scaffold.tune(self.problem, LocalStepOptions(local_steps=self.parameters.local_steps))
        return above_default(self.parameters.stepsize, default.stepsize)


class SLocalGd(TwoRounds):
    parameters: scaffnew.Parameters

    def local_steps(self, round: Round) -> int:
        return round.draws.local_steps(self.parameters.p)

    def warning(self) -> str | None:
        default = tune_random_loop(self.problem, SkippingOptions(p=self.parameters.p))
        return above_default(self.parameters.stepsize, default.stepsize)


FEDLIN = MethodSpec(
    name="fedlin",
    summary="local gradient steps, corrected by the gradients of a round of their own",
    options=LocalStepOptions,
    tune=scaffold.tune,
    algorithm=FedLin.create,
)
S_LOCAL_GD = MethodSpec(
    name="s-local-gd",
    summary="FedLin with a random number of local steps",
    options=SkippingOptions,
    tune=tune_random_loop,
    algorithm=SLocalGd.create,
)
