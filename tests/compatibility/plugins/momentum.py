import numpy as np

from proxfed.plugins import ClientHalf, Coding, Method, Opening, Proposal, ServerHalf


def tune(problem, given):
    """The defaults, under whatever the config gives."""
    return {"stepsize": 0.2 / problem.L, "local_steps": 5, "beta": 0.5} | given


class Server(ServerHalf):
    state = ("x", "velocity")  # The arrays that a checkpoint must hold.

    def __init__(self, problem, parameters):
        super().__init__(problem, parameters)
        self.velocity = np.zeros(problem.d)

    def open(self, round):
        return Opening(round.cohort, self.x)  # Each recipient gets it as its row of `Clients.x`.

    def reply_lengths(self, round):
        return self.problem.d

    def close(self, round, replies):
        if len(replies):  # Everybody may have dropped out.
            self.velocity = self.parameters["beta"] * self.velocity + np.mean(replies, axis=0)
            self.x = self.x + self.velocity


class Clients(ClientHalf):
    def propose(self, round, rows):
        steps = self.parameters["local_steps"]
        points = self.descend(rows, np.zeros_like(self.x[rows]), self.parameters["stepsize"], steps)
        return Proposal(points - self.x[rows], steps)


METHOD = Method(
    name="momentum",
    summary="FedAvg with momentum at the server",
    keys=("stepsize", "local_steps", "beta"),
    tune=tune,
    server=Server,
    client=Clients,
    takes_cohort=True,
    exact=False,  # Like FedAvg, it stops short of the optimum.
    coding=lambda problem, parameters: Coding(down="model", up="change"),
    takes_few_bits=True,
)
