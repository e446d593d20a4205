"""FedLin, without sparsification: Mitra, Jaafar, Pappas and Hassani (NeurIPS 2021). An iteration is two rounds.

    odd round:   the server sends x;   client i sets h_i = grad f_i(x), and sends the change
    even round:  the server sends h = mean h_i;   y_i = x;   K times y_i -= gamma (grad f_i(y_i) - h_i + h)
                 x = mean y_i

S-Local-GD, of Gorbunov, Hanzely and Richtarik (AISTATS 2021), draws K from Geometric(p). Its anchor here moves to x
after every loop. A client that misses an odd round keeps its h_i, so h remains their mean.
"""

from dataclasses import replace

import numpy as np

from proxfed.algorithms.base import Method, Opening, Parameters, Problem, Proposal, Round, Vectors
from proxfed.algorithms.baselines import scaffold
from proxfed.algorithms.baselines.control_variates import MeanVariateServer, VariateClients, warning_above_default
from proxfed.arrays import Floats, Ints


def tune_random_loop(problem: Problem, given: Parameters) -> Parameters:
    p = given.get("p", 0.1)
    return {"stepsize": p / problem.L, "p": p} | given


def _gathers_gradients(round: Round) -> bool:
    return round.draws.round % 2 == 1


class Server(MeanVariateServer):
    def open(self, round: Round) -> Opening:
        return Opening(round.cohort, self.x if _gathers_gradients(round) else self.h)

    def reply_lengths(self, round: Round) -> int:
        return self.problem.d

    def close(self, round: Round, replies: Vectors) -> None:
        if _gathers_gradients(round):
            self.learn(np.reshape(replies, (-1, self.problem.d)))
        elif len(replies):
            self.x = np.mean(replies, axis=0)


class Clients(VariateClients):
    def receive(self, rows: Ints, vector: Vectors) -> None:
        # The kernels do not check lengths, and `reshape` does.
        self._opening = np.reshape(vector, self.problem.d)

    def propose(self, round: Round, rows: Ints) -> Proposal:
        if _gathers_gradients(round):
            return self._gradients_at(self._opening, rows)
        parameters = self.parameters
        K = round.draws.local_steps(parameters["p"]) if "p" in parameters else parameters["local_steps"]
        y = self.descend(rows, self.h[rows] - self._opening, parameters["stepsize"], K)

        def commit(*_: Vectors) -> None:
            # Whoever misses the next x starts from here, which is nearer to it than the last x is.
            self.x[rows] = y

        return Proposal(y, K, commit)

    def _gradients_at(self, x: Floats, rows: Ints) -> Proposal:
        def commit(sent: Vectors, _: Floats) -> None:
            self.x[rows] = x
            self.h[rows] += sent

        return Proposal([self.f[row].gradient(x) - self.h[row] for row in rows], 1, commit)


FEDLIN = Method(
    name="fedlin",
    summary="local gradient steps, corrected by the gradients of a round of their own",
    keys=("stepsize", "local_steps"),
    tune=scaffold.tune,
    server=Server,
    client=Clients,
    warning=warning_above_default(scaffold.tune),
)
S_LOCAL_GD = replace(
    FEDLIN,
    name="s-local-gd",
    summary="FedLin with a random number of local steps",
    keys=("stepsize", "p"),
    tune=tune_random_loop,
    warning=warning_above_default(tune_random_loop),
)
