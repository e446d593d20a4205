"""RandProx-FL: Algorithm 9 of Condat and Richtarik, "RandProx" (ICLR 2023).

At each step, client i moves to x_hat_i = x_i - gamma (grad f_i(x_i) + u_i). The random operator R, which all clients
share, is a coin of probability p times rand-k, scaled by 1 + omega = d / (k p). On the k coordinates that R keeps,
the paper's d_i is (1 + omega) (x_hat_i - x), so with t = gamma (1 + omega) its updates read

    x = prox_{t g}(mean x_hat_i + t u),   u_i += (x_hat_i - x) / t,   x_i = x,

and elsewhere x_i = x_hat_i. Here u is the mean of the u_i. It is 0 when g = 0, which is the paper's case; with g the
method is the paper's RandProx-FB, applied to g plus the consensus constraint.
"""

import math
from dataclasses import dataclass

from proxfed.aggregation.reductions import Reductions, Sum, Total
from proxfed.algorithms.base import Algorithm, Clients, Coding, Received, Sent, Update
from proxfed.algorithms.options import Coordinates, SkippingOptions
from proxfed.algorithms.problem import Problem, Round, kappa_at
from proxfed.algorithms.records import ControlVariate
from proxfed.algorithms.spec import MethodSpec
from proxfed.arrays import Floats, Ints
from proxfed.compressors.rand_k import RandK


@dataclass(frozen=True)
class Options(SkippingOptions):
    k: Coordinates | None = None


@dataclass(frozen=True)
class Parameters:
    stepsize: float
    p: float
    k: int
    omega: float


@dataclass
class ServerState:
    # Each coordinate's latest average.
    x: Floats
    u: Floats


@dataclass
class ClientState:
    x: Floats
    u: ControlVariate


def tune(problem: Problem, options: Options) -> Parameters:
    """Theorem 10's rate is best at gamma = 1/L and 1 + omega = 1 / sqrt(gamma mu)."""
    d, gamma, p = problem.d, options.stepsize or 1 / problem.L, options.p or 1.0
    k = options.k or min(d, math.ceil(d / (p * math.sqrt(kappa_at(problem, gamma)))))
    return Parameters(gamma, p, k, omega=d / (k * p) - 1)


class RandProxFl(Algorithm[ServerState, ClientState]):
    parameters: Parameters

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, parameters)
        self._rand_k, self._t = RandK(parameters.k, problem.d), parameters.stepsize * (1 + parameters.omega)
        self.coding = Coding(replied_at=lambda round, clients: [self.kept(round)] * len(clients), answered_at=self.kept)

    def kept(self, round: Round) -> Ints:
        return self._rand_k.shared(round.draws)

    def initial_server(self) -> ServerState:
        return ServerState(self.problem.x0.copy(), self.problem.zeros())

    def initial_client(self) -> ClientState:
        return ClientState(self.problem.x0, self.problem.zeros())

    def client_update(
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        steps = round.draws.local_steps(self.parameters.p)
        x_hat = clients.descend(state.x, -state.u, self.parameters.stepsize, steps)
        return Update(x_hat[:, self.kept(round)], steps, ClientState(x_hat, state.u))

    def reply_lengths(self, round: Round) -> int:
        return self.parameters.k

    def reductions(self) -> Reductions:
        return {"reply": Sum(self.parameters.k)}

    def server_update(self, server: ServerState, total: Total, round: Round) -> Floats | None:
        if not total.count:
            return None
        t, kept, mean = self._t, self.kept(round), total.mean("reply")
        server.x[kept] = x = self.problem.g.prox(mean + t * server.u[kept], t, kept)
        server.u[kept] += total.count / self.problem.n * (mean - x) / t
        return x

    def client_commit(self, state: ClientState, sent: Sent, x: Floats) -> ClientState:
        kept, new = self.kept(sent.round), ClientState(state.x.copy(), state.u.copy())
        new.u[:, kept] += (sent.matrix - x) / self._t
        new.x[:, kept] = x
        return new


METHOD = MethodSpec(
    name="randprox-fl",
    summary="gradient steps; one shared rand-k compresses both directions",
    options=Options,
    tune=tune,
    algorithm=RandProxFl.create,
    takes_networks=True,
    takes_penalty=True,
    takes_few_bits=True,
    takes_secure_sums=True,
    takes_density=True,
)
