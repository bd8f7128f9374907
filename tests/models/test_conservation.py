"""Conserved quantities, against the commutant found by linear algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import oracle
from tngibbs.models.conservation import conserves_something
from tngibbs.models.lattice import grid
from tngibbs.models.paulis import PAULI
from tngibbs.models.terms import build_hamiltonian

X, Y, Z = PAULI[1:]
HEISENBERG = {"xx": 1.0, "yy": 1.0, "zz": 1.0}


@given(
    st.dictionaries(
        st.sampled_from(["x", "y", "z", "xx", "yy", "zz", "xy", "zxz"]),
        st.sampled_from([1.0, -0.5]),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from([[X], [Y], [Z], [X + Z], [Z, 2 * Z + PAULI[0]], [X, Z]]),
)
def test_it_agrees_with_the_dimension_of_the_commutant(terms, couplings):
    hamiltonian = build_hamiltonian(grid([3], [False]), terms)
    operators = [oracle.embed(each, [site], 3) for each in couplings for site in range(3)]
    operators.append(oracle.matrix_of(hamiltonian))
    commutators = np.vstack([np.kron(a, np.eye(8)) - np.kron(np.eye(8), a.T) for a in operators])
    commutant = 64 - np.linalg.matrix_rank(commutators, tol=1e-9)
    assert conserves_something(hamiltonian, couplings) == (commutant > 1)


@pytest.mark.parametrize(("field", "conserved"), [({}, True), ({"y": 1e-3}, False)])
def test_a_long_heisenberg_chain_conserves_the_spin_along_any_one_coupling(field, conserved):
    hamiltonian = build_hamiltonian(grid([500], [False]), HEISENBERG | field)
    assert conserves_something(hamiltonian, [X + 2 * Z]) == conserved
