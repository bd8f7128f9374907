import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from tests import oracle
from tngibbs import InputError, ModelSpec
from tngibbs.models import paulis
from tngibbs.models.lattice import grid, heavy_hex
from tngibbs.models.product import bloch_vectors
from tngibbs.specs.model import build_model


def matrix(model):
    hamiltonian = build_model(model)
    return paulis.sparse_matrix(hamiltonian.terms, hamiltonian.sites).toarray()


@pytest.mark.parametrize(
    ("shape", "periodic", "bonds"),
    [
        ([1], [True], 0),
        ([2], [True], 1),
        ([5], [False], 4),
        ([5], [True], 5),
        ([3, 4], [False, False], 17),
        ([3, 4], [True, True], 24),
        ([3, 4], [True, False], 21),
        ([2, 4], [True, True], 12),
    ],
)
def test_every_bond_is_there_once(shape, periodic, bonds):
    lattice = grid(shape, periodic)
    assert len({frozenset(bond) for bond in lattice.bonds}) == len(lattice.bonds) == bonds
    assert sum(map(len, lattice.neighbours)) == 2 * bonds


def test_square_sites_run_row_by_row():
    assert set(grid([3, 4], [False, False]).neighbours[5]) == {1, 4, 6, 9}


def test_heavy_hex_has_one_loop_of_twelve_for_each_hexagon():
    assert heavy_hex(1, 1).sites == len(heavy_hex(1, 1).bonds) == 12
    lattice = heavy_hex(3, 2)
    assert len(lattice.bonds) - lattice.sites + 1 == 6
    assert {len(row) for row in lattice.neighbours} == {2, 3}


def test_patterns_lists_and_named_terms():
    terms = {"xy": 0.8, "zxz": 1.6, "z": [0.2, 0.4, 0.6], "Y0 Y2": 2.0, "constant": 0.5}
    expected = 0.5 * np.eye(8) + 0.5 * oracle.pauli("Y0 Y2", 3)
    for a, b, c in [(0, 1, 2), (1, 2, 0), (2, 0, 1)]:
        expected = expected + 0.2 * oracle.pauli(f"X{a} Y{b}", 3)
        expected += 0.2 * oracle.pauli(f"Z{a} X{b} Z{c}", 3) + 0.1 * (a + 1) * oracle.pauli(
            f"Z{a}", 3
        )
    assert np.allclose(
        matrix(ModelSpec(name="custom", size=3, periodic=True, terms=terms)), expected
    )


def test_xxz_takes_a_coupling_for_each_bond():
    expected = sum(
        coupling * weight / 4 * oracle.pauli(f"{p}{a} {p}{a + 1}", 3)
        for a, coupling in enumerate([1.0, 3.0])
        for p, weight in zip("XYZ", [1, 1, 0.5], strict=True)
    )
    assert np.allclose(matrix(ModelSpec(name="xxz", size=3, J=[1, 3], delta=0.5)), expected)


def test_slip_6_spin_operators_make_the_chain_critical_at_one_half():
    def gap(sites, g):
        model = ModelSpec(name="transverse_field_ising", size=sites, periodic=True, g=g)
        return np.diff(np.linalg.eigvalsh(matrix(model))[:2])[0]

    assert 10 * gap(10, 0.5) == pytest.approx(6 * gap(6, 0.5), rel=0.01)
    assert gap(10, 0.6) > 0.1


@pytest.mark.parametrize(
    ("labels", "lattice", "periodic"),
    [
        (["IIXY", "IZZI", "XIII", "IIII"], "chain", False),
        (["IIXY", "ZIIY", "XIZX"], "chain", True),
        (["IXIY", "IZZI", "IXIY"], "graph", False),
    ],
)
def test_sparse_pauli_op_keeps_qubit_i_on_site_i(labels, lattice, periodic):
    operator = SparsePauliOp(labels, np.arange(1.0, len(labels) + 1))
    model = ModelSpec.from_sparse_pauli_op(operator)
    assert (model.lattice, model.periodic) == (lattice, periodic)
    little_endian = oracle.embed(operator.to_matrix(), [3, 2, 1, 0], 4)
    assert np.allclose(matrix(model), little_endian)


def test_non_hermitian_sparse_pauli_op_is_refused():
    with pytest.raises(InputError, match="non-Hermitian"):
        ModelSpec.from_sparse_pauli_op(SparsePauliOp(["XY"], [1j]))


@given(st.integers(1, 3), st.integers(0, 2**32))
def test_pauli_coefficients_and_matrices_agree(sites, seed):
    coefficients = np.random.default_rng(seed).normal(size=(1, 4**sites))
    expected = sum(
        c * oracle.pauli(" ".join(f"{p}{s}" for s, p in enumerate(letters)), sites)
        for c, letters in zip(coefficients[0], itertools.product("IXYZ", repeat=sites), strict=True)
    )
    assert np.allclose(paulis.unpack(paulis.to_packed(coefficients))[0], expected)
    assert np.allclose(paulis.from_packed(paulis.pack(expected[None])), coefficients)


def test_neel_is_a_checkerboard_and_needs_even_loops():
    assert bloch_vectors("neel", grid([2, 2], [False] * 2))[:, 2].tolist() == [1, -1, -1, 1]
    with pytest.raises(InputError, match="odd loop"):
        bloch_vectors("neel", grid([3], [True]))
