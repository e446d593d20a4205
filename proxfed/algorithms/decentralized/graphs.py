"""The graph of `algorithm.graph`: which clients are neighbours."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np

from proxfed.algorithms.options import Parsed
from proxfed.algorithms.problem import Problem
from proxfed.arrays import Ints
from proxfed.errors import InputError, suggestion
from proxfed.sampling.keyed import Draws, Purpose

# The name of a shape, or the edges as pairs of the clients' names.
Graph: TypeAlias = str | Sequence[Sequence[str]]

_SHAPES = ("ring", "grid", "complete", "random")
# The spectrum comes from a dense matrix.
MOST_CLIENTS = 4000
# All that a worker's clients are sent in a round must fit one frame of 2 GiB.
MOST_RELAYED_VALUES = 120_000_000


def _parsed(graph: Any) -> Graph:
    if graph in _SHAPES:
        return str(graph)
    if isinstance(graph, list) and all(isinstance(edge, list) and len(edge) == 2 for edge in graph):
        # The clients of one split file have numbers for names.
        named = [[str(end) if type(end) is int else end for end in edge] for edge in graph]
        if all(isinstance(end, str) for edge in named for end in edge):
            return named
    raise ValueError(f"should be {', '.join(_SHAPES)}, or a list of pairs of clients such as [[0, 1], [1, 2]]")


GraphOption: TypeAlias = Annotated[Graph, Parsed(_parsed)]


def refuse_unknown_clients(graph: Graph, names: Sequence[str]) -> None:
    known = set(names)
    for first, second in () if isinstance(graph, str) else graph:
        for name in (first, second):
            if name not in known:
                raise InputError(f"algorithm.graph: there is no client '{name}'; {suggestion(name, names)}")
        if first == second:
            raise InputError(f"algorithm.graph: an edge joins '{first}' to itself; remove it")


def edges(graph: Graph, problem: Problem) -> Ints:
    """A row (i, j) with i < j for each edge, in ascending order. Raises InputError unless they connect all clients.

    A named shape is built from the clients that there are now, and a list loses the edges of those who have left.
    """
    n, names = problem.n, problem.names or tuple(map(str, range(problem.n)))
    if n > MOST_CLIENTS:
        raise InputError(f"algorithm.graph: a graph may have {MOST_CLIENTS:,} clients, not {n:,}; use scaffnew")
    if isinstance(graph, str):
        pairs = _shape(graph, n, problem.seed)
    else:
        number = {name: client for client, name in enumerate(names)}
        pairs = [(number[first], number[second]) for first, second in graph if first in number and second in number]
    if 2 * len(pairs) * problem.d > MOST_RELAYED_VALUES:
        raise InputError(
            f"algorithm.graph: its edges times the model's coordinates may be {MOST_RELAYED_VALUES // 2:,}; use a ring"
        )
    if cut_off := _unreachable(pairs, n):
        raise InputError(f"algorithm.graph: no path leads from '{names[0]}' to '{names[min(cut_off)]}'; add an edge")
    return np.unique(np.sort(np.array(pairs, dtype=np.int64), axis=1), axis=0)


def laplacian_range(edges: Ints, n: int) -> tuple[float, float]:
    """The least positive eigenvalue of a connected graph's Laplacian, and the largest."""
    adjacency = np.zeros((n, n))
    adjacency[edges[:, 0], edges[:, 1]] = adjacency[edges[:, 1], edges[:, 0]] = 1
    values = np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)
    return float(values[1]), float(values[-1])


def _shape(name: str, n: int, seed: int) -> list[tuple[int, int]]:
    if name == "ring":
        return [(i, (i + 1) % n) for i in range(n)]
    if name == "grid":
        width = math.ceil(math.sqrt(n))
        return [(i, i + 1) for i in range(n - 1) if (i + 1) % width] + [(i, i + width) for i in range(n - width)]
    pairs = list(itertools.combinations(range(n), 2))
    if name == "complete":
        return pairs
    # At twice the threshold of connectivity, the first draw nearly always serves.
    coins = (Draws(seed, 0, attempt).uniform(Purpose.GRAPH, len(pairs)) for attempt in itertools.count())
    drawn = (list(itertools.compress(pairs, each < 2 * math.log(n) / n)) for each in coins)
    return next(each for each in drawn if not _unreachable(each, n))


def _unreachable(pairs: Iterable[tuple[int, int]], n: int) -> set[int]:
    import networkx

    graph = networkx.empty_graph(n)
    graph.add_edges_from(pairs)
    return set(range(n)).difference(networkx.node_connected_component(graph, 0))
