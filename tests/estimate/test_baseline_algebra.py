"""Integer search, partial fixing and normal equations, against brute force and the textbook."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import block_diag

from gnssd.estimate.baseline.ambiguities import Estimate, fix
from gnssd.estimate.baseline.equations import EpochEquations
from gnssd.estimate.baseline.integers import Decorrelated
from gnssd.estimate.baseline.normals import Normals
from tests.support.baselines import simulated_scene, solve


@pytest.mark.parametrize("seed", range(20))
def test_the_search_finds_the_two_vectors_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(4, 2))
    covariance, floats = 0.3 * root @ root.T + 0.01 * np.eye(4), random.uniform(-1e6, 1e6, 4)
    grid = np.rint(floats) + np.array(list(product(range(-5, 6), repeat=4)))
    distance = np.vecdot((grid - floats) @ np.linalg.inv(covariance), grid - floats)
    best, second = np.argsort(distance)[:2]
    found = Decorrelated(covariance).nearest(floats)
    assert (found.best.tolist(), found.second.tolist()) == (grid[best].tolist(), grid[second].tolist())
    assert found.ratio == pytest.approx(distance[second] / distance[best])


def test_the_success_rate_of_one_ambiguity_is_that_of_a_normal_distribution():
    assert Decorrelated(np.array([[0.25**2]])).success_rate == pytest.approx(0.9545, abs=1e-4)


def test_a_half_cycle_and_a_weak_ambiguity_stay_float_while_the_rest_are_fixed():
    floats = np.array([3.02, -7.01, 11.5, 0.98, 5.03, 2.0, 8.01])
    estimate = Estimate(floats, np.diag([0.03] * 6 + [2.0]) ** 2)
    fixed, ratio = fix(estimate, np.ones(7, bool), 3, anchored=False)
    assert fixed.tolist() == [True, True, False, True, True, True, False]
    assert estimate.mean == pytest.approx([3, -7, 11.5, 1, 5, 2, 8.01])
    assert ratio > 3


def test_floats_that_are_near_no_integers_are_not_fixed():
    estimate = Estimate(np.array([0.4, 1.45, 2.6, 3.55, 4.42]), 0.02**2 * np.eye(5))
    assert not fix(estimate, np.ones(5, bool), 3, anchored=False)[0].any()


def test_tied_and_eliminated_parameters_leave_the_least_squares_solution():
    rows = np.random.default_rng(0).normal(size=(30, 6))
    normals = Normals()
    normals.add(np.array([50, 10, 20, 30, 40]), rows.T @ rows)
    normals.tie(20, 10, 3)
    normals.eliminate(normals.keys == 40)
    design = np.column_stack([rows[:, 1] + rows[:, 2], rows[:, 3], rows[:, 0], rows[:, 4]])
    expected, squares, *_ = np.linalg.lstsq(design, rows[:, 5] - 3 * rows[:, 2])
    estimate, found = normals.solve(np.ones(3, bool))
    assert (*estimate.mean, found) == pytest.approx((*expected[:3], *squares), abs=1e-5)


@pytest.mark.parametrize("reference", [0, -1])
def test_the_weights_are_those_of_correlated_double_differences_with_any_reference(reference):
    seen = solve(simulated_scene(0.1, 60).first(1)).tracked[0].seen
    equations = EpochEquations.of(seen, 0, np.zeros(3))
    blocks = []
    for group in np.unique(seen.group):
        members = np.eye(len(seen.sat))[seen.group == group]
        blocks.append(np.delete(members, reference, axis=0) - members[reference])
    operator = block_diag(*[np.vstack(blocks)] * 2)  # phases, and codes
    design = operator @ np.vstack([seen.by_vector] * 2)
    expected = design.T @ np.linalg.inv(operator / equations.weight @ operator.T) @ design
    assert equations.normals()[:3, :3] == pytest.approx(expected, rel=1e-4)
    assert equations.redundancy == len(operator)
