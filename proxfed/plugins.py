"""All that a task, a method, a compressor or a loss of your own needs. docs/tasks.md and docs/extending.md show how."""

from proxfed.algorithms.base import Coding
from proxfed.algorithms.plugin import ClientHalf, Method, Opening, Proposal, ServerHalf
from proxfed.algorithms.problem import Problem, Round
from proxfed.compressors.plugin import Compressor
from proxfed.models.linear.scalar import Loss
from proxfed.models.torch.task import Task

__all__ = [
    "ClientHalf",
    "Coding",
    "Compressor",
    "Loss",
    "Method",
    "Opening",
    "Problem",
    "Proposal",
    "Round",
    "ServerHalf",
    "Task",
    "check",
]


def check(plugin: Method | Compressor | Loss | type[Compressor] | type[Loss]) -> None:
    """Hold a plug-in to its contract, on small problems in this process. Raises AssertionError for what it breaks."""
    # Every worker imports this module, and none needs the contract.
    from proxfed.testing.checking import check

    check(plugin)
