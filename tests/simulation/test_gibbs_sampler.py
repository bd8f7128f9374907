"""Patches and gadgets against the paper's formulas, Qiskit and plain density matrices."""

import itertools
from functools import reduce

import numpy as np
import pytest
import scipy.linalg
from qiskit.quantum_info import DensityMatrix, Operator, partial_trace, random_density_matrix

import tngibbs
from tests import oracle
from tests.circuits.helpers import ROUGH, aer_state, papers_noise
from tngibbs import GibbsSampler, InputError, Spec

pytestmark = pytest.mark.filterwarnings("ignore:Poor fit")
CHAIN = Spec(model=oracle.CHIRAL | {"size": 5}, sampler={"beta": 1.5})


def act(kraus, rho):
    return sum(k @ rho @ k.conj().T for k in kraus)


@pytest.mark.parametrize("model", [oracle.CHIRAL, {"name": "xxz", "delta": 1.0}])
def test_a_patch_has_the_papers_operators(model):
    patch = GibbsSampler(Spec(model=model | {"size": 5}, sampler={"beta": 1.5})).patch(3)
    assert patch.sites == (3, 2, 4)
    three_sites = oracle.matrix_of(oracle.sampler_of(model=model | {"size": 3}).hamiltonian)
    assert np.allclose(patch.hamiltonian, oracle.embed(three_sites, [1, 0, 2], 3))
    assert np.allclose(patch.gibbs_state, oracle.gibbs(patch.hamiltonian, 1.5))

    energies, basis = np.linalg.eigh(patch.hamiltonian)
    gaps = 1.5 * np.subtract.outer(energies, energies)
    for letter, jump, coherent in zip(
        "XYZ", patch.jump_operators, patch.coherent_terms, strict=True
    ):
        coupling = basis.conj().T @ oracle.pauli(f"{letter}0", 3) @ basis
        expected = np.exp(-(gaps**2) / 8 - gaps / 4) * coupling
        assert np.allclose(basis.conj().T @ jump @ basis, expected)
        expected = 0.5j * np.tanh(gaps / 4) * (expected.conj().T @ expected)
        assert np.allclose(basis.conj().T @ coherent @ basis, expected)


@pytest.mark.parametrize("coupling", range(3))
def test_each_gadget_is_built_from_its_patchs_operators(coupling):
    def gadget(channel):
        spec = CHAIN.updated({"protocol.channel": channel, "protocol.tau": 0.3})
        return GibbsSampler(spec).gadget(2, coupling)

    patch = GibbsSampler(CHAIN).patch(2)
    jump, coherent = patch.jump_operators[coupling], patch.coherent_terms[coupling]
    assert np.allclose(gadget("balanced").kraus_operators[1], 0.3**0.5 * jump)

    diagonal = 0.3**0.5 * coherent
    unitary = scipy.linalg.expm(
        -1j * 0.3**0.5 * np.block([[diagonal, jump.conj().T], [jump, diagonal]])
    )
    assert np.allclose(np.concatenate(gadget("dilation").kraus_operators), unitary[:, :8])

    drift, one = -1j * coherent - jump.conj().T @ jump / 2, np.eye(8)
    generator = np.kron(jump, jump.conj()) + np.kron(drift, one) + np.kron(one, drift.conj())
    found = sum(np.kron(k, k.conj()) for k in gadget("exponential").kraus_operators)
    assert np.allclose(found, scipy.linalg.expm(0.3 * generator))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"protocol.channel": "dilation"},
        {f"compile.{key}": value for key, value in ROUGH.items()},
    ],
    ids=["balanced", "dilation", "compiled"],
)
def test_kraus_operators_transfer_matrix_and_circuit_are_one_channel(changes):
    gadget = GibbsSampler(CHAIN.updated(changes)).gadget(2, 1)
    rho = random_density_matrix(8, seed=1).data
    image = act(gadget.kraus_operators, rho)

    strings = [reduce(np.kron, s) for s in itertools.product(oracle.SIGMA.values(), repeat=3)]
    before, after = ([np.trace(m @ string).real for string in strings] for m in (rho, image))
    assert np.allclose(gadget.transfer_matrix @ before, after)

    dirty_ancilla = DensityMatrix(np.kron(rho, np.diag([0.3, 0.7]))).reverse_qargs()
    evolved = partial_trace(dirty_ancilla.evolve(gadget.to_qiskit()), [3])
    assert np.allclose(evolved.reverse_qargs().data, image)
    unitary = Operator(gadget.to_qiskit(reset=False)).reverse_qargs().data
    assert np.allclose(act([unitary[0::2, ::2], unitary[1::2, ::2]], rho), image)


def test_a_noisy_gadget_is_its_circuit_under_aers_noise():
    spec = Spec(model=CHAIN.model, compile=ROUGH, noise={"p": 0.03, "reset": 0.05})
    gadget = GibbsSampler(spec).gadget(2, 0)
    found = aer_state(gadget.to_qiskit(), [0, 1, 2], papers_noise(0.03, 0.05))
    # The noise of a site's first rotation belongs to the state that comes in, not to the gadget.
    prepared = oracle.product_state([[0, 0, 1 - 0.003 * 4 / 3]] * 3)
    assert np.allclose(act(gadget.kraus_operators, prepared), found)


def test_changing_what_was_handed_out_leaves_the_sampler_alone():
    sampler = GibbsSampler(CHAIN.updated({"protocol.channel": "exponential"}))
    rho = oracle.product_state([[0, 0, 1]] * 5)
    before = sampler.apply(rho)
    for array in (sampler.patch(2).jump_operators, sampler.gadget(2, 0).kraus_operators):
        array *= 0
    assert np.array_equal(sampler.apply(rho), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.patch(5), "site = 5 .* from 0 to 4"),
        (lambda s: s.patch(-1), "site = -1"),
        (lambda s: s.patch((0, 1)), "whole number"),
        (lambda s: s.gadget(0, "X"), "coupling = 'X' .* from 0 to 2"),
        (lambda s: s.apply(np.eye(32), steps=1.5), "steps = 1.5"),
        (lambda s: s.apply("up"), "quimb operator network"),
        (lambda s: s.gadget(0, 0).to_qiskit(), "no one-ancilla circuit"),
        (lambda s: GibbsSampler(CHAIN.updated({"protocol.tau": 5})), "too large"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call(GibbsSampler(CHAIN.updated({"protocol.channel": "exponential"})))


def test_a_frozen_sampler_warns_when_it_is_built():
    with pytest.warns(tngibbs.AccuracyWarning, match="metropolis"):
        GibbsSampler(CHAIN.updated({"sampler.beta": 200}))
