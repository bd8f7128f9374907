"""Each model against QuTiP's operators, on a geometry that is built apart from ours."""

from functools import cache

import numpy as np
import pytest
import qutip

import tngibbs
from tests.models import geometry
from tngibbs import InputError, ModelSpec
from tngibbs.models.named import NAMED_MODELS
from tngibbs.models.paulis import multiply, sparse_matrix
from tngibbs.specs.model import build_model

SPIN = {axis: qutip.jmat(0.5, axis) for axis in "xyz+-"}
SPIN["n"] = SPIN["+"] * SPIN["-"]
FRAMES = [
    ("chain", [7], [False]),
    ("chain", [4], [True]),
    ("square", [2, 4], [False, True]),
    ("triangular", [2, 4], [False, True]),
    ("honeycomb", [2, 2], [True, True]),
    ("kagome", [1, 2], [False, True]),
]


@cache
def on(letter, site, sites):
    return qutip.expand_operator(SPIN[letter], [2] * sites, site, dtype="csr")


def field(letter, sites):
    return sum(on(letter, site, sites) for site in range(sites))


def exchange(pairs, sites, letters="xyz"):
    return sum(on(p, a, sites) * on(p, b, sites) for a, b in pairs for p in letters)


def assert_is(expected, frame, **keys):
    """Both the spectrum and the matrix, which also fixes the numbering and the signs."""
    kind, size, periodic = frame
    hamiltonian = build_model(ModelSpec(lattice=kind, size=size, periodic=periodic, **keys))
    ours = sparse_matrix(hamiltonian.terms, hamiltonian.sites).toarray()
    assert np.allclose(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(expected.full()))
    assert np.allclose(ours, expected.full())


@pytest.mark.parametrize("frame", FRAMES, ids=str)
def test_exchange_models(frame):
    sites = len(geometry.points(*frame[:2]))
    first, second = (exchange(geometry.shell(*frame, k), sites) for k in (1, 2))
    assert_is(first, frame, name="heisenberg")
    expected = -0.7 * first + 0.4 * second + 0.3 * field("z", sites)
    assert_is(expected, frame, name="j1_j2", J1=-0.7, J2=0.4, h=0.3)


@pytest.mark.parametrize("frame", FRAMES, ids=str)
def test_rydberg(frame):
    sites = len(geometry.points(*frame[:2]))
    expected = 1.3 * field("x", sites) - 0.8 * field("n", sites)
    for a, b, vector in geometry.nearest_images(*frame):
        if (r := np.hypot(*vector)) < 2.5:
            expected += 9 / r**6 * exchange([(a, b)], sites, "n")
    assert_is(expected, frame, name="rydberg", omega=1.3, detuning=0.8, V=9, range=2.5)


@pytest.mark.parametrize("periodic", [[False, False], [True, False], [True, True]], ids=str)
def test_kitaev(periodic):
    frame, couplings = ("honeycomb", [2, 2], periodic), {"x": 1.0, "y": -0.6, "z": 0.3}
    expected = 0.1 * field("x", 8) + 0.2 * field("y", 8) - 0.4 * field("z", 8)
    for a, b, (dx, dy) in geometry.nearest_images(*frame):
        if np.hypot(dx, dy) < 1.1:
            axis = "z" if abs(dx) < 0.1 else "x" if dx * dy < 0 else "y"
            expected += couplings[axis] * exchange([(a, b)], 8, axis)
    assert_is(expected, frame, name="kitaev", Jy=-0.6, Jz=0.3, hx=0.1, hy=0.2, hz=-0.4)


def test_the_kitaev_model_conserves_each_flux():
    frame = {"lattice": "honeycomb", "size": [3, 3], "periodic": True}
    bonds = build_model(ModelSpec(name="kitaev", **frame)).terms
    fluxes = build_model(ModelSpec(name="custom", terms={"zyxzyx@plaquette": 1}, **frame)).terms
    assert len(fluxes) == 9
    assert all(multiply(a, b) == multiply(b, a) for a in bonds for b in fluxes)


@pytest.mark.parametrize("sites", [4, 6, 8])
def test_the_majumdar_ghosh_ring_has_its_exact_energy(sites):
    terms = build_model(ModelSpec(name="j1_j2", size=sites, periodic=True)).terms
    lowest = np.linalg.eigvalsh(sparse_matrix(terms, sites).toarray())[:2]
    assert lowest == pytest.approx([-3 / 8 * sites] * 2)


@pytest.mark.parametrize("operators", ["spin", "pauli"])
def test_ladder_operators_with_a_phase(operators):
    hop = sum((0.3 + 0.4j) * on("+", a, 5) * on("-", (a + 1) % 5, 5) for a in range(5))
    hop += 2j * on("-", 0, 5) * on("n", 1, 5) * on("-", 3, 5)
    expected = hop + hop.dag() + 0.7 * field("n", 5) + field("x", 5)
    terms = {"+- + h.c.": "0.3+0.4i", "-3 n1 -0 + hc": 2j, "n": 0.7, "+": 0.5, "-": 0.5}
    assert_is(expected, ("chain", [5], [True]), name="custom", terms=terms, operators=operators)


def test_every_parameter_is_a_key_of_the_spec_and_enters_its_model():
    for name, model in NAMED_MODELS.items():
        keys = {"name": name, "lattice": "honeycomb", "size": [2, 2]}
        usual = build_model(ModelSpec(**keys)).terms
        for parameter in model.defaults:
            assert build_model(ModelSpec(**keys, **{parameter: 1.5})).terms != usual


def test_a_model_names_its_lattice_and_its_parameters():
    with pytest.raises(InputError, match="lattice = 'honeycomb'"):
        ModelSpec(name="kitaev", size=[2, 2])
    with pytest.raises(InputError, match="takes J1, J2, h"):
        ModelSpec(name="J1-J2", size=4, J=1)


@pytest.mark.parametrize(("size", "energy"), [([2, 4], -0.338863), ([4, 2], -0.338863)])
def test_second_neighbours_wrap_round_a_side_of_two(size, energy):
    """The value is from a separate diagonalization, with J1 once and J2 twice across that side."""
    spec = tngibbs.Spec(
        model={"name": "j1_j2", "lattice": "square", "size": size, "periodic": True}
    )
    assert tngibbs.baseline(spec).final["energy_density"] == pytest.approx(energy, abs=1e-6)


def test_an_infinite_chain_with_gaps_in_its_patches_is_told_the_ball_that_holds_them():
    spec = tngibbs.Spec(
        model={"name": "j1_j2", "J1": 0, "size": "infinite"}, sampler={"patch": "terms"}
    )
    with pytest.raises(tngibbs.InputError, match=r"'ball' and sampler\.radius = 2"):
        tngibbs.Simulation(spec)
