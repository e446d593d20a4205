"""All that a method, a compressor or a loss of your own needs. docs/extending.md shows how."""

from proxfed.algorithms.base import Coding
from proxfed.algorithms.plugin import ClientHalf, Method, Opening, Proposal, ServerHalf
from proxfed.algorithms.problem import Problem, Round
from proxfed.compressors.plugin import Compressor
from proxfed.models.linear.scalar import Loss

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
    "check",
]


def check(plugin: Method | Compressor | Loss | type[Compressor] | type[Loss]) -> None:
    """Hold a plug-in to its contract, on small problems in this process. Raises AssertionError for what it breaks."""
    # Every worker imports this module, and none needs the contract.
    from proxfed.testing.checking import check

    check(plugin)
