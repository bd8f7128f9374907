"""Sums over all sites on the PEPO and on PEPS, by each of their methods."""

import numpy as np
import pytest

import tngibbs
from tests import oracle
from tests.networks import by_method, contracted, random_pepo
from tngibbs import ComputationError, InputError
from tngibbs.engines.gauged.network import Network
from tngibbs.engines.pepo import bulk, finite
from tngibbs.engines.pepo.infinite import InfiniteState
from tngibbs.engines.pepo.state import Contraction
from tngibbs.models.lattice import graph, grid, infinite
from tngibbs.models.paulis import X, Z

ISING_SERIES = [1, 4, 12, 36, 100, 276, 740, 1972, 5172, 13492, 34876, 89764, 229628]
"""Σ_b ⟨Z_a Z_b⟩ on the square lattice, in powers of tanh K."""


def ising(lattice, tanh):
    arrays = []
    for legs in lattice.cell_neighbours:
        array = np.array([[1, 0, 0, 1], [1, 0, 0, -1]])
        for _ in legs:
            array = np.einsum("h...,hb->h...b", array, [[1, tanh**0.5], [1, -(tanh**0.5)]])
        arrays.append(array.sum(axis=0))
    return Network(lattice.cell_neighbours, arrays)


def distribution(network, letter):
    """The chances of all outcomes, and their signs as [outcome, site]."""
    sites, one = len(network.legs), np.eye(4)
    chances = contracted(network, [[one[0] + one[letter], one[0] - one[letter]]] * sites).ravel()
    return chances / chances.sum(), 1 - 2 * np.indices((2,) * sites).reshape(sites, -1).T


@pytest.mark.parametrize(
    ("lattice", "method", "pairs_per_tilt"),
    [
        (grid([3, 3], [True, True]), "exact", 16),
        (graph([(0, 1), (3, 1)], 5), "exact", 16),
        (grid([4, 3], [False, False]), "boundary", 16),
        (grid([4, 3], [False, False]), "boundary", 0),
        (graph([(5, 0), (0, 3), (3, 1), (3, 4), (2, 4), (6, 0), (2, 3)], 8), "clusters", 16),
    ],
)
def test_sums_match_the_whole_distribution(lattice, method, pairs_per_tilt, monkeypatch):
    monkeypatch.setattr(finite, "_PAIRS_PER_TILT", pairs_per_tilt)
    network, generator = random_pepo(lattice, 0.6), np.random.default_rng(1)
    weights = generator.normal(0.5, 1, lattice.sites)
    phases = np.exp(1j * generator.normal(size=(2, lattice.sites)))
    chances, signs = distribution(network, X)
    state, tolerance = by_method(lattice, network, method), 1e-10 if method == "exact" else 2e-3
    moments = [chances @ (signs @ weights) ** k for k in (1, 2, 3, 4)]
    assert state.moments(X, weights, 4) == pytest.approx(moments, rel=tolerance)
    power = chances @ np.abs(signs @ phases.T) ** 2
    assert state.fourier_power(X, phases) == pytest.approx(power, rel=tolerance)


def test_messages_carry_correlations_exactly_on_a_tree():
    tree = graph([(site, (site - 1) // 2) for site in range(1, 10)], 10)
    network = random_pepo(tree, 0.8)
    chances, signs = distribution(network, Z)
    centred = signs - chances @ signs
    found = by_method(tree, network, "clusters")._connected(Z)
    assert np.abs(found - centred.T @ (chances[:, None] * centred)).max() < 1e-8


@pytest.mark.parametrize(("clusters", "tolerance"), [(None, 1e-4), (3, 2e-3)])
def test_the_infinite_ising_model_has_its_series(clusters, tolerance):
    """The coarser contraction's change covers the error."""
    lattice = infinite("square", 1)
    state = InfiniteState(lattice, ising(lattice, 0.15), Contraction(8, set(), False, clusters))
    fine, coarse = (each.correlations_around(55, Z)[1].sum() for each in (state, state.coarser()))
    error = abs(fine - np.polyval(ISING_SERIES[::-1], 0.15))
    assert error < min(tolerance, abs(fine - coarse))


def test_each_displacement_of_an_uneven_cell_has_its_own_correlation():
    lattice = infinite("square", 1)
    state = InfiniteState(lattice, random_pepo(lattice, 0.35), Contraction(4, set()))
    found = {tuple(r): value for r, value in zip(*state.correlations_around(55, X), strict=True)}
    means = state.pauli_values([((site, X),) for site in range(100)])
    connected = state.pairs_from(55, X, X) - means[55] * means
    for site in (55, 45, 46, 44, 37, 54, 64, 76):
        displacement = np.subtract(lattice.points[site], lattice.points[55])
        assert found[tuple(displacement)] == pytest.approx(connected[site], abs=1e-6)


def test_correlations_that_reach_too_far_are_refused(monkeypatch):
    torus, plane = grid([6, 6], [True, True]), infinite("square", 1)
    with pytest.raises(ComputationError, match=r"reach too far.*peps_trajectories"):
        by_method(torus, ising(torus, 0.38), "clusters", bond=1).moments(Z, np.ones(36), 2)
    monkeypatch.setattr(bulk, "RADII", (3,))
    with pytest.raises(ComputationError, match=r"reach past 3 sites.*large torus"):
        InfiniteState(plane, ising(plane, 0.25), Contraction(4, set())).correlations_around(55, Z)


CLASSICAL = {"name": "transverse_field_ising", "J": -1, "g": 0, "lattice": "square", "size": [3, 3]}


@pytest.mark.parametrize("axis", "zx")
def test_a_time_average_of_spin_configurations(axis):
    names = ["susceptibility", "structure_factor", "moments", "binder_ratio"]
    result = oracle.simulate(
        model=CLASSICAL,
        sampler={"beta": 1.5, "envelope": "metropolis"},
        protocol={"jumps": "all"},
        engine={"name": "peps_trajectories", "samples": 32, "precision": 4e-3},
        measure={"observables": names, "axis": axis, "exact": True},
    )
    assert "averaged_steps" in result.diagnostics
    for key in ("susceptibility", "binder_ratio"):
        assert abs(result.final[key] - result.gibbs[key]) < 4 * result.stderr[key] < 0.25
    found, exact, errors = (
        t["structure_factor"]["value"] for t in (result.final, result.gibbs, result.stderr)
    )
    assert (np.abs(np.subtract(found, exact)) < 4 * np.array(errors)).all()


def test_too_few_samples_for_an_entropy_show_as_bias():
    result = oracle.simulate(
        model=CLASSICAL,
        protocol={"steps": 0},
        engine={"name": "peps_trajectories", "samples": 16},
        measure={"observables": "block_entropy", "blocks": [[1, 3, 4, 5, 7]]},
    )
    error = abs(result.final["block_entropy"]["value"][0] - 5 * np.log(2))
    assert (
        error
        < result.diagnostics["bias"]["block_entropy"]
        + 2 * result.stderr["block_entropy"]["value"][0]
    )
    assert any("Too few trajectories" in text for text in result.diagnostics["warnings"])


@pytest.mark.parametrize(
    ("engine", "sites", "other"), [("peps_trajectories", 6, "pepo"), ("pepo", 7, "mpo")]
)
def test_a_large_block_is_refused_with_an_engine_that_takes_it(engine, sites, other):
    measure = {"observables": "block_entropy", "blocks": [list(range(sites))]}
    spec = tngibbs.Spec(
        model=CLASSICAL | {"size": [6, 6]}, engine={"name": engine}, measure=measure
    )
    with pytest.raises(InputError, match=f"entropy of up to {sites - 1} sites.*'{other}'"):
        tngibbs.Simulation(spec)
