"""FedSMPM for a network with buffers, such as BatchNorm's running statistics."""

from proxfed.aggregation.reductions import Total
from proxfed.algorithms.fedsmpm import FedSmpm, ServerState
from proxfed.algorithms.problem import Round


class AveragingBuffers(FedSmpm):
    """Forward passes move the buffers, and no gradient does. With u = 0 there, the server only averages them."""

    def server_update(self, server: ServerState, total: Total, round: Round) -> None:
        super().server_update(server, total, round)
        server.u[self.problem.d - self.problem.buffers :] = 0
