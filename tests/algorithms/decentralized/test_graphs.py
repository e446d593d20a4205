import csv

import networkx
import numpy as np
import pytest

import proxfed
from proxfed import InputError
from proxfed.algorithms.decentralized import graphs
from proxfed.algorithms.problem import Problem
from proxfed.models.penalty import Penalty
from proxfed.sampling.keyed import Draws
from proxfed.sampling.participation import participation
from tests.algorithms.harness import OPTIMUM, D, L, N, Simulation, gradients, laplacian
from tests.support import model_of, relative, train

QUADRATICS = {"synthetic": "quadratics", "clients": N, "dimension": D, "L": L}
EDGES = [["0", "1"], ["1", "2"], ["2", "0"], ["2", "3"], ["4", "3"], ["5", "3"]]
LAPLACIAN = laplacian(EDGES)
NORM = np.linalg.norm(LAPLACIAN, 2)


def edges_of(graph, n, **more):
    return graphs.edges(graph, Problem(np.zeros(1), 1, 1, participation(n), Penalty(), **more)).tolist()


def test_decentralized_scaffnew_is_algorithm_3():
    run, W, p, gamma = (
        Simulation("decentralized-scaffnew", {"graph": EDGES, "p": 0.4}),
        np.eye(N) - LAPLACIAN / NORM,
        0.4,
        1 / L,
    )
    x, h = np.full((N, D), 10.0), np.zeros((N, D))
    for round in range(1, 20):
        for _ in range(Draws(0, round).local_steps(p)):
            x = x - gamma * (gradients(x) - h)
        x, h = W @ x, h + p / gamma * (W @ x - x)
        assert run.play().clients.x == pytest.approx(x, rel=1e-9)
        assert run.server.x == pytest.approx(x.mean(axis=0), rel=1e-9)


def test_destroy_is_prilicosgd_on_the_laplacian():
    run, gamma, tau = Simulation("destroy", {"graph": EDGES}), 1 / L, 0.999 * L / NORM
    x, a = np.full((N, D), 10.0), np.zeros((N, D))
    for _ in range(20):
        t = x - gamma * gradients(x)
        a = a + tau * LAPLACIAN @ (t - gamma * a)
        x = t - gamma * a
        assert run.play().clients.x == pytest.approx(x, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "n", "expected"),
    [
        ("ring", 7, networkx.cycle_graph(7)),
        ("ring", 2, networkx.path_graph(2)),
        ("grid", 12, networkx.grid_2d_graph(3, 4)),
        ("grid", 3, networkx.path_graph(3)),
        ("complete", 5, networkx.complete_graph(5)),
    ],
)
def test_the_shapes_are_what_they_are_called(shape, n, expected):
    assert networkx.is_isomorphic(networkx.Graph(edges_of(shape, n)), expected)


def test_a_random_graph_follows_the_seed_and_is_sparse():
    first = edges_of("random", 60, seed=1)
    assert first == edges_of("random", 60, seed=1) != edges_of("random", 60, seed=2)
    assert len(first) == pytest.approx(59 * np.log(60), rel=0.2)


def test_a_list_loses_the_edges_of_who_has_left():
    assert edges_of(EDGES, 5, names=("0", "2", "3", "4", "5")) == [[0, 1], [1, 2], [2, 3], [2, 4]]
    with pytest.raises(InputError, match="no path leads from '0' to '3'"):
        edges_of(EDGES, 5, names=("0", "1", "3", "4", "5"))


@pytest.mark.parametrize("graph", ["grid", "complete", "random", EDGES])
def test_every_kind_of_graph_leads_to_the_optimum(graph):
    record = train({"data": QUADRATICS, "algorithm": {"name": "destroy", "graph": graph}, "stop": {"rel_error": 1e-20}})
    assert relative(model_of(record)["x"], OPTIMUM) < 1.1e-10


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("star", "should be ring, grid, complete, random, or a list"),
        ([[0, 1, 2]], "list of pairs"),
        ([0, 1], "list of pairs"),
        ({"0": 1}, "list of pairs"),
        ([[0, 9]], "there is no client '9'"),
        ([[1, 1]], "joins '1' to itself"),
        ([[0, 1]], "no path leads from '0' to '2'"),
        ([], "no path leads from '0' to '1'"),
    ],
)
def test_a_bad_graph_is_refused_with_the_cause(graph, message):
    with pytest.raises(InputError, match=rf"algorithm\.graph.*{message}"):
        proxfed.run(
            {"data": QUADRATICS, "algorithm": {"name": "destroy", "graph": graph}, "runtime": {"backend": "inprocess"}}
        )


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_traffic_is_counted_on_each_edge(dropout, tmp_path):
    keys = {"data": QUADRATICS, "algorithm": {"name": "destroy", "graph": EDGES}, "faults": {"dropout": dropout}}
    result = proxfed.run(keys | {"stop": {"rounds": 10}, "runtime": {"backend": "inprocess"}}, out=tmp_path)
    run = Simulation("destroy", {"graph": EDGES}, dropout=dropout)
    rounds = [set(map(str, run.play().round.present)) for _ in range(10)]
    counts = {(a, b): sum({a, b} <= present for present in rounds) for edge in EDGES for a, b in (edge, edge[::-1])}
    with (tmp_path / "edges.csv").open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["sender", "recipient", "messages", "floats", "bytes"]
    assert {(a, b): [*map(int, rest)] for a, b, *rest in rows} == {
        edge: [count, count * D, count * (8 * D + 2)] for edge, count in counts.items()
    }
    assert result.summary["communication"]["downlink_floats"] == D * sum(counts.values())
