import numpy as np
import pytest
import scipy.special

import tngibbs
from tests import oracle
from tngibbs.baselines import expansion, levels

MODELS = {
    "mirrored": {},
    "ring": {"name": "transverse_field_ising", "periodic": True},
    "heisenberg": {"name": "custom", "terms": {"xx": 1, "yy": 1, "zz": 1, "constant": 1e3}},
    "complex": oracle.CHIRAL | {"periodic": True},
    "nearly mirrored": {"h": [0.5 + 1e-9, 0.5, 0.5, 0.5, 0.5, 0.5]},
    "free": {"name": "custom", "terms": {"x": 1e-3}},
}


@pytest.mark.parametrize("beta", [0.0, 1.0, 20.0])
@pytest.mark.parametrize("name", MODELS)
def test_the_polynomials_give_the_gibbs_state(name, beta, monkeypatch):
    monkeypatch.setattr(expansion, "_BREAK_EVEN", 30)
    monkeypatch.setattr(expansion, "_COLUMNS", 24)
    hamiltonian = oracle.sampler_of(model=MODELS[name] | {"size": 6}).hamiltonian
    matrix = oracle.matrix_of(hamiltonian.without_constant)
    found = expansion.Expansion(hamiltonian, beta)
    assert np.abs(found.gibbs_matrix() - oracle.gibbs(matrix, beta)).max() < 1e-13

    def sums(energies, multiplicities):
        log_z = scipy.special.logsumexp(-beta * energies, b=multiplicities)
        weights = multiplicities * np.exp(-beta * energies - log_z)
        return [log_z, weights @ energies, weights @ energies**2]

    assert sums(*found.levels()) == pytest.approx(sums(np.linalg.eigvalsh(matrix), 1), abs=1e-11)


@pytest.mark.parametrize(("terms", "beta"), [({"zz": 1}, 1.0), ({"zz": 1, "x": 1}, 1e6)])
def test_a_classical_or_frozen_model_is_left_to_diagonalization(terms, beta):
    hamiltonian = oracle.sampler_of(
        model={"name": "custom", "terms": terms, "size": 11}
    ).hamiltonian
    assert not expansion.Expansion(hamiltonian, beta).is_quicker


def test_the_exact_baseline_is_the_same_by_either_method(monkeypatch):
    names = ["specific_heat", "entropy_density", "free_energy_density"]
    spec = tngibbs.Spec(
        model={"size": 7},
        measure={"observables": names, "paulis": ["X0 Z3"]},
        baseline={"method": "exact"},
    )
    diagonalized = dict(tngibbs.baseline(spec).final)
    monkeypatch.setattr(levels, "_FEWEST_SITES_EXPANDED", 0)
    monkeypatch.setattr(levels, "diagonalize", None)
    monkeypatch.setattr(expansion, "_BREAK_EVEN", 30)
    expanded = tngibbs.baseline(spec).final
    for key, value in diagonalized.items():
        assert expanded[key] == pytest.approx(value, abs=1e-12), key
