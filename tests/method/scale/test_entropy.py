import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from sled_dask.method.scale.entropy import Graph, joined_term, merge, refine, remaining_term, term


def as_graph(weights):
    sparse = csr_array(weights)
    return Graph(sparse.indptr.astype(np.int32), sparse.indices.astype(np.int32), sparse.data)


def entropy(weights, modules):
    """The paper's equation 1, term by term."""
    degrees, total, bits = weights.sum(axis=1), weights.sum(), 0.0
    for module in set(modules[degrees > 0]):
        inside = modules == module
        volume, cut = degrees[inside].sum(), weights[inside][:, ~inside].sum()
        linked = degrees[inside & (degrees > 0)]
        bits -= (linked / total * np.log2(linked / volume)).sum() + cut / total * np.log2(
            volume / total
        )
    return bits


def same_partition(a, b):
    return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))


@st.composite
def graphs(draw):
    """Weights that sum to 1, often with isolated nodes, and a partition."""
    n, rng = draw(st.integers(2, 14)), np.random.default_rng(draw(st.integers(0, 10**6)))
    upper = np.triu(rng.random((n, n)) * (rng.random((n, n)) < draw(st.floats(0.1, 1))), 1)
    upper[0, 1] = rng.uniform(0.1, 1)
    return (upper + upper.T) / (2 * upper.sum()), rng.integers(min(n, 4), size=n)


def volume_and_inner(weights, inside):
    return weights[inside].sum(), weights[inside][:, inside].sum()


@given(graphs())
def test_a_merge_gains_the_difference_in_entropy(case):
    weights, modules = case
    for a, b in itertools.combinations(set(modules), 2):
        x, y = (volume_and_inner(weights, modules == m) for m in (a, b))
        gain = (
            term(*x) + term(*y) - joined_term(*x, *y, weights[modules == a][:, modules == b].sum())
        )
        merged = np.where(modules == b, a, modules)
        assert gain == pytest.approx(entropy(weights, modules) - entropy(weights, merged), abs=1e-9)


@given(graphs())
def test_a_move_gains_the_difference_in_entropy(case):
    weights, modules = case
    for node, goal in itertools.product(range(len(modules)), range(5)):
        if goal == modules[node]:
            continue
        home, there, degree = modules == modules[node], modules == goal, weights[node].sum()
        x, y = volume_and_inner(weights, home), volume_and_inner(weights, there)
        gain = term(*x) - remaining_term(*x, degree, weights[node, home].sum())
        gain += term(*y) - joined_term(*y, degree, 0.0, weights[node, there].sum())
        moved = np.where(np.arange(len(modules)) == node, goal, modules)
        assert gain == pytest.approx(entropy(weights, modules) - entropy(weights, moved), abs=1e-9)


@given(graphs())
def test_entropy_never_rises(case):
    weights, modules = case
    graph = as_graph(weights)
    merged = merge(graph)
    assert entropy(weights, merged) <= entropy(weights, np.arange(len(weights))) + 1e-12
    for begun in (merged, modules):
        assert entropy(weights, refine(graph, begun)) <= entropy(weights, begun) + 1e-12


@given(graphs())
def test_merging_takes_the_best_pair_each_time(case):
    weights, _ = case
    modules = np.arange(len(weights))
    while True:
        options = [
            np.where(modules == b, a, modules) for a, b in itertools.combinations(set(modules), 2)
        ]
        best = min(options, key=lambda option: entropy(weights, option), default=modules)
        if entropy(weights, best) > entropy(weights, modules) - 1e-12:
            break
        modules = best
    assert same_partition(merge(as_graph(weights)), modules)


def test_a_graph_without_edges_keeps_its_nodes_apart():
    graph = as_graph(np.zeros((4, 4)))
    assert list(refine(graph, merge(graph))) == [0, 1, 2, 3]


@pytest.mark.parametrize("name", ["IMD002_200", "IMD175_400", "IMD378_650"])
def test_the_authors_partitions_are_reproduced(data, name):
    known = np.load(data / "entropy" / f"{name}.npz")
    weights = np.zeros((len(known["merged"]),) * 2)
    weights[known["rows"], known["cols"]] = weights[known["cols"], known["rows"]] = known["weights"]
    merged = merge(as_graph(weights))
    for stage, ours in (("merged", merged), ("refined", refine(as_graph(weights), merged))):
        assert same_partition(ours, known[stage])
        assert entropy(weights, ours) == pytest.approx(float(known[f"entropy_{stage}"]), abs=1e-6)
