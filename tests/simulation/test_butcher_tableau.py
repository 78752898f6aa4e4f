"""The coefficients against Butcher's conditions of order: one equation for each rooted tree."""

import math
from functools import cache

import numpy as np
import pytest

from epilib.simulation.butcher_tableau import ERROR_3, ERROR_5, STAGES, A, B


@cache
def trees(size):
    """Every rooted tree with so many nodes. A tree is the sorted tuple of its branches."""
    if size == 1:
        return {()}
    return {
        tuple(sorted([*trunk, branch]))
        for nodes_in_branch in range(1, size)
        for branch in trees(nodes_in_branch)
        for trunk in trees(size - nodes_in_branch)
    }


def nodes(tree):
    return 1 + sum(map(nodes, tree))


def density(tree):
    return nodes(tree) * math.prod(map(density, tree))


def stage_weights(tree):
    return math.prod((A @ stage_weights(branch) for branch in tree), start=np.ones(STAGES))


def worst_miss(weights, size):
    return max(abs(weights @ stage_weights(tree) - 1 / density(tree)) for tree in trees(size))


def test_no_tree_is_left_out():
    assert [len(trees(size)) for size in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize(("weights", "order"), [(B, 8), (B - ERROR_5, 5), (B - ERROR_3, 3)])
def test_each_formula_has_its_order_and_no_higher(weights, order):
    assert max(worst_miss(weights, size) for size in range(1, order + 1)) < 1e-13
    assert worst_miss(weights, order + 1) > 1e-6
