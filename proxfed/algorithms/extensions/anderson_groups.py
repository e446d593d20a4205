"""Anderson acceleration where the server learns only the sums of groups.

It keeps each group's mean result in place of each client's. The members of a group share their x_hat, so they differ
from that mean just as their replies c_i do. What this adds to the inner products of results j and k is

    sum over clients of <c_i^j, c_i^k>  -  sum over groups of size <mean c^j, mean c^k>,

and the first term is a sum of numbers that each client knows.
"""

from dataclasses import dataclass

import numpy as np

from proxfed.aggregation.reductions import Contribution, PerClient, Reductions, Sum, Total
from proxfed.algorithms.base import Broadcast, Clients, Coding, Received, Sent, Update
from proxfed.algorithms.extensions import anderson
from proxfed.algorithms.problem import Problem, Round
from proxfed.arrays import Floats, Ints, Vectors, is_shared


@dataclass(kw_only=True)
class ServerState(anderson.ServerState):
    # The groups' mean replies, newest first.
    c: Floats
    # The part of `spread` that lies within the groups.
    within: Floats
    # The length of all clients' last change of u_i.
    u_moved: float


@dataclass
class ClientState(anderson.ClientState):
    earlier_c: Floats


class GroupAnderson(anderson.AndersonFedSmpm):
    def __init__(self, problem: Problem, parameters: anderson.Parameters) -> None:
        super().__init__(problem, parameters)
        self.coding = Coding(down="change", up="change", products=parameters.anderson)
        self._sizes = np.array([len(members) for members in problem.groups])
        self._first_members = np.array([members[0] for members in problem.groups])

    def initial_server(self) -> ServerState:
        start = super().initial_server()
        return ServerState(**vars(start), c=np.zeros_like(start.y), within=np.zeros((1, 1)), u_moved=0.0)

    def initial_client(self) -> ClientState:
        start = super().initial_client()
        return ClientState(**vars(start), earlier_c=np.zeros_like(start.earlier_u))

    def broadcast(self, server: anderson.ServerState, round: Round) -> Broadcast:
        sent = super().broadcast(server, round)
        rows = np.asarray(sent.vector)
        return sent._replace(vector=rows[0] if np.all(rows == rows[0]) else rows[self.problem.group_of(round.cohort)])

    def broadcast_decoded(self, server: anderson.ServerState, vector: Vectors) -> Floats:
        return super().broadcast_decoded(
            server, vector if is_shared(vector) else np.asarray(vector)[self._first_members]
        )

    def client_update(  # type: ignore[override]
        self, clients: Clients, state: ClientState, received: Received, round: Round
    ) -> Update[ClientState]:
        c, steps, new = super().client_update(clients, state, received, round)
        return Update(c, steps, ClientState(**vars(new), earlier_c=state.earlier_c))

    def reply_statistics(self, state: ClientState, sent: Sent) -> Floats:  # type: ignore[override]
        c, u = sent.matrix, super().client_commit(state, sent, np.empty(0)).u
        products = np.sum(self._with_earlier(c, state) * c[:, None], axis=2)
        # With a memory of one there is no earlier u, and the stepsize is not adapted.
        change = self.parameters.stepsize * (u[:, None] - state.earlier_u[:, :1])
        return np.column_stack([products, np.sum(change**2, axis=(1, 2))])

    def reductions(self) -> Reductions:
        return {"reply": PerClient(), "statistics": Sum(self.parameters.anderson + 1)}

    def contribution(self, sent: Sent) -> Contribution:
        return {"reply": sent.replies, "statistics": sent.statistics}

    def server_update(self, server: ServerState, total: Total, round: Round) -> None:  # type: ignore[override]
        if not total.count:
            return
        present, older = self.problem.groups_among(round.present), self.parameters.anderson - 1
        c = np.zeros_like(server.c[0])
        c[present] = [total["reply"][place] for place in round.present.searchsorted(self._first_members[present])]
        server.c = np.concatenate([c[None], server.c[:older]])
        # After a round without some group these are wrong, but no result from before such a round is ever mixed.
        within = total["statistics"][: len(server.c)] - np.einsum("jgd,gd,g->j", server.c, c, self._sizes)
        within[0] = max(within[0], 0.0)
        server.within = anderson.with_newest(server.within, within)
        server.u_moved = float(np.sqrt(total["statistics"][-1])) / self.parameters.stepsize
        self._take_replies(server, present, c[present])

    def client_commit(self, state: ClientState, sent: Sent, aggregate: Floats) -> ClientState:  # type: ignore[override]
        u, earlier_c = super().client_commit(state, sent, aggregate).u, self._with_earlier(sent.matrix, state)[:, :-1]
        return ClientState(u, state.earlier_u, state.x_hat, state.warm_start, earlier_c)

    def server_vectors(self, rounds: float) -> float:
        return super().server_vectors(rounds) * 4 / 3

    def _with_earlier(self, c: Floats, state: ClientState) -> Floats:
        return np.concatenate([c[:, None], state.earlier_c], axis=1)

    def _mean(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        return np.asarray(np.average(values[..., rows, :], axis=-2, weights=self._sizes[rows]))

    def _newest_spread(self, server: ServerState) -> Floats:  # type: ignore[override]
        centred = server.y - self._mean(server.y)[:, None]
        return np.asarray(np.einsum("jgd,gd,g->j", centred, centred[0], self._sizes) + server.within[0])

    def _last_moves(self, server: ServerState) -> tuple[float, float]:  # type: ignore[override]
        between, within = np.sum(self._sizes[:, None] * (server.y[0] - server.y[1]) ** 2), server.within
        return float(np.sqrt(between + max(within[0, 0] + within[1, 1] - 2 * within[0, 1], 0.0))), server.u_moved
