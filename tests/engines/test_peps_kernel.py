"""The parts of the PEPS update, each against NumPy, quimb or a state vector."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from experiments.beyond import peps_accuracy
from tests import oracle
from tngibbs.engines.peps import lanes
from tngibbs.engines.peps.dynamics import Dynamics
from tngibbs.engines.peps.ensemble import PEPSEnsemble
from tngibbs.engines.peps.graph import Graph
from tngibbs.engines.peps.network import Networks
from tngibbs.engines.peps.schedule import levels_of
from tngibbs.engines.peps.star import Rules
from tngibbs.engines.peps.star_state import Stars
from tngibbs.engines.peps.strings import StringReader
from tngibbs.engines.peps.unravelling import measuring_the_centre
from tngibbs.engines.peps.walkers import Walkers, plaquettes_matter
from tngibbs.models.lattice import graph, grid, heavy_hex
from tngibbs.models.paulis import parse_pauli
from tngibbs.models.product import draw_spinors

TORUS = {"lattice": "square", "size": [4, 4], "periodic": True}


def complex_normal(generator, *shape):
    return generator.normal(size=(*shape, 2)) @ [1, 1j]


def dynamics_of(**tables):
    sampler = oracle.sampler_of(**tables)
    return Dynamics(sampler.hamiltonian, sampler.protocol)


def ket_of(networks, index=0):
    state = PEPSEnsemble(networks.graph.lattice, [networks], 0)
    ket = state.sample(index).to_dense(optimize="greedy").ravel()
    return ket / np.linalg.norm(ket)


@given(seed=st.integers(0, 2**32), count=st.integers(1, 40))
def test_contract_is_einsum_in_every_lane(seed, count):
    generator = np.random.default_rng(seed)
    size = dict(zip("abcde", generator.integers(1, 5, 5), strict=True))
    left, right, out = ("".join(generator.permutation(list(s))) for s in ("abcd", "cde", "abe"))
    first, second = (generator.normal(size=[*map(size.get, s), count]) for s in (left, right))
    expected = np.einsum(f"{left}l,{right}l->{out}l", first, second)
    assert lanes.contract(f"{left},{right}->{out}", first, second) == pytest.approx(expected)


@given(seed=st.integers(0, 2**32), rank=st.integers(1, 6))
def test_a_singular_gram_matrix_is_factorized(seed, rank):
    rows = complex_normal(np.random.default_rng(seed), 6, rank, 3)
    rows[4] = 0
    gram = np.einsum("ikl,jkl->ijl", rows, rows.conj())
    lower = lanes.cholesky(gram)
    assert np.einsum("ikl,jkl->ijl", lower, lower.conj()) == pytest.approx(gram, abs=1e-7)


@given(seed=st.integers(0, 2**32), count=st.integers(1, 9))
@settings(max_examples=10)
def test_mixing_keeps_the_channel(seed, count):
    generator = np.random.default_rng(seed)
    operators, rho = complex_normal(generator, count, 32, 32), complex_normal(generator, 32, 32)
    mixed = measuring_the_centre(operators, np.linalg.qr(complex_normal(generator, 2, 2))[0])
    before, after = (sum(k @ rho @ k.conj().T for k in each) for each in (operators, mixed))
    assert after == pytest.approx(before)


@pytest.mark.parametrize(
    ("lattice", "counts"),
    [
        (grid([3, 4], [False, False]), {4: 6}),
        (grid([5, 5], [True, True]), {4: 25}),
        (grid([4, 4], [True, True]), {4: 24}),  # a row is as short as a plaquette
        (grid([3, 3], [True, True]), {3: 6, 4: 9}),
        (heavy_hex(2, 2), {12: 4}),
        (grid([7], [False]), {}),
    ],
)
def test_the_plaquettes_of_each_lattice(lattice, counts):
    assert {length: len(loops) for length, loops in Graph(lattice).loops.items()} == counts


@given(order=st.permutations(range(30)))
def test_levels_keep_the_order_of_overlapping_stars_and_part_touching_ones(order):
    lattice = grid([5, 6], [False, True])
    levels = levels_of(Graph(lattice), order)
    level_of = {centre: k for k, level in enumerate(levels) for centre in level.centres}
    for position, first in enumerate(order):
        distances = lattice.distances(first)
        for second in order[position + 1 :]:
            assert distances[second] > 2 or level_of[first] < level_of[second]
            assert distances[second] > 3 or level_of[first] != level_of[second]


def test_on_a_tree_a_trajectory_is_its_state_vector():
    """One star, whose bonds never need more than 2, with the probabilities and every string."""
    model = oracle.CHIRAL | {"lattice": "graph", "size": 5, "edges": [[2, k] for k in (0, 1, 3, 4)]}
    dynamics, generator = dynamics_of(model=model, sampler={"beta": 3}), np.random.default_rng(0)
    spinors = draw_spinors(np.tile([0, 0.3, 0.4], (5, 1)), generator.random((3, 5)))
    walkers = Walkers(dynamics, Networks.of_products(dynamics.graph, spinors, 1), Rules(2))
    ket, sweep = ket_of(walkers.networks, 1), dynamics.step(0)
    for _ in range(3):
        outcomes = walkers.apply(sweep, generator.random((5, 3)))
        for k, (centre, gate) in enumerate(zip(sweep.centres, sweep.gates, strict=True)):
            star = [centre, *dynamics.graph.lattice.neighbours[centre]]
            idle = 2 ** (5 - len(star))
            ket = oracle.embed(gate.operators[outcomes.drawn[k, 1], ::idle, ::idle], star, 5) @ ket
            assert np.vdot(ket, ket).real == pytest.approx(outcomes.chance[k, 1], abs=1e-3)
            ket /= np.linalg.norm(ket)
    assert abs(np.vdot(ket, ket_of(walkers.networks, 1))) == pytest.approx(1, abs=1e-6)


def entangled(lattice, seed):
    """A random complex PEPS of bond dimension 2, near enough to a product for one fixed point."""
    generator, tables = np.random.default_rng(seed), Graph(lattice)
    networks = Networks.of_products(tables, complex_normal(generator, 1, lattice.sites, 2), 2)
    for site, others in enumerate(lattice.neighbours):
        legs = (slice(None),) * (1 + len(others)) + (0,) * (5 - len(others))
        networks.tensors[site][legs] += 0.5 * complex_normal(generator, *[2] * (1 + len(others)))
    for _ in range(30):
        networks.converge()
    return networks


@pytest.mark.parametrize("sites", [3, 4, 6])
def test_one_loop_is_measured_exactly_and_messages_alone_miss_it(sites):
    ring = [(site, (site + 1) % sites) for site in range(sites)]
    networks = entangled(graph([*ring, (1, sites)], sites + 1), seed=sites)
    ket, labels = ket_of(networks), ["X0", "Y0 Z1", f"X0 Y{sites - 1}", "Z0 X1 Y2", f"X0 Z{sites}"]
    exact = [np.vdot(ket, oracle.pauli(label, sites + 1) @ ket).real for label in labels]
    strings = [parse_pauli(label, sites + 1) for label in labels]
    with_loop, without = StringReader(networks.graph, strings).read(networks)[..., 0]
    assert with_loop == pytest.approx(exact, abs=1e-9)
    assert np.abs(without - exact).max() > 1e-3

    stars, star = Stars(networks, np.array([1])), [1, *networks.graph.lattice.neighbours[1]]
    state = stars.state(stars.seen_from_each_leg()[0], loops=True).reshape(16, 2, 16, 2)
    assert state[:, 0, :, 0] == pytest.approx(oracle.reduced(np.outer(ket, ket.conj()), star))


def test_far_strings_on_a_chain():
    networks, labels = entangled(grid([7], [False]), 0), ["Z0 Z3", "Y1 X4", "X0 Y1 Z3 Y4 X6"]
    ket = ket_of(networks)
    exact = [np.vdot(ket, oracle.pauli(label, 7) @ ket).real for label in labels]
    reader = StringReader(networks.graph, [parse_pauli(label, 7) for label in labels])
    assert reader.read(networks)[0, :, 0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("model", [{"name": "xxz", "delta": 1}, {}, oracle.CHIRAL])
def test_the_tilt_gives_a_state_s_energy_variance(model):
    dynamics, generator = dynamics_of(model=model | {"size": 6}), np.random.default_rng(0)
    spinors = np.eye(2)[generator.integers(2, size=(2, 6))]
    walkers = Walkers(dynamics, Networks.of_products(dynamics.graph, spinors, 1), Rules(4))
    for _ in range(3):
        walkers.apply(dynamics.step(0), generator.random((6, 2)))
    terms, ket = dynamics.hamiltonian.terms, ket_of(walkers.networks)
    reader = walkers.reader(dynamics, list(terms))
    found = walkers.variances(lambda tilted: list(terms.values()) @ tilted.values(reader)[0])
    image = oracle.matrix_of(dynamics.hamiltonian) @ ket
    assert found[0] == pytest.approx(
        np.vdot(image, image).real - np.vdot(ket, image).real ** 2, 5e-3
    )


def test_plaquettes_enter_the_outcomes_of_heisenberg_spins_and_not_of_ising_spins():
    heisenberg = dynamics_of(model=TORUS | {"name": "xxz", "delta": 1})
    ising = dynamics_of(model=TORUS | {"name": "transverse_field_ising", "g": 0.5})
    assert plaquettes_matter(heisenberg) and not plaquettes_matter(ising)
    assert not np.allclose(heisenberg.bases[0], heisenberg.bases[1])
    assert np.allclose(heisenberg.bases[0], heisenberg.bases[5])


def test_the_bias_against_state_vectors_falls_with_the_bond_dimension():
    spec = tngibbs.Spec(
        model=TORUS | {"name": "xxz", "delta": 1, "size": [3, 4]},
        sampler={"beta": 0.5, "envelope": "flat"},
        protocol={"steps": 3},
        engine={"samples": 16},
    )
    product, entangled = (
        peps_accuracy.true_bias(spec.updated({"engine.max_bond": bond})).to_dict()
        for bond in (1, 2)
    )
    assert product["bias"] > 0.03
    assert abs(entangled["bias"]) + 2 * entangled["stderr"] < 1e-2
