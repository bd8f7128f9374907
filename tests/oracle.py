"""Plain, slow linear algebra that shares no code with tngibbs, and the tests' common inputs."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.special

import tngibbs
from tngibbs.simulation.gibbs_sampler import build_sampler
from tngibbs.simulation.runner import complete

DATA = Path(__file__).parent / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
SIGMA = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
CHIRAL = {"name": "custom", "terms": {"xy": 0.7, "zz": 1.0, "y": 0.3, "z": 0.4}}
"""Complex, and with no mirror symmetry."""


def simulate(**tables):
    """A run whose warnings stay in its diagnostics."""
    tables["measure"] = {"exact": False} | tables.get("measure", {})
    return complete(tngibbs.Simulation(tngibbs.Spec(**tables)))


def stored_circuits():
    """The folder of format 1. Qiskit itself cannot read a QPY file from a later Qiskit."""
    from qiskit.qpy import QPY_VERSION

    if QPY_VERSION < 18:
        pytest.skip("the stored circuits are in QPY format 18")
    return DATA / "circuits-format-1"


def sampler_of(**tables):
    return build_sampler(tngibbs.Spec(**tables))


def pauli(label, sites):
    letters = {int(factor[1:]): factor[0] for factor in label.split()}
    return reduce(np.kron, [SIGMA[letters.get(site, "I")] for site in range(sites)])


def matrix_of(hamiltonian):
    return sum(
        value * pauli(" ".join(f"{'IXYZ'[p]}{s}" for s, p in string), hamiltonian.sites)
        for string, value in hamiltonian.terms.items()
    )


def gibbs(matrix, beta):
    rho = scipy.linalg.expm(-beta * matrix)
    return rho / np.trace(rho)


def embed(operator, sites, total):
    """An operator on `sites`, in that order, as one on all of them."""
    order = [*sites, *(site for site in range(total) if site not in sites)]
    tensor = np.kron(operator, np.eye(2 ** (total - len(sites)))).reshape((2, 2) * total)
    axes = np.argsort(order)
    return tensor.transpose(*axes, *(axes + total)).reshape(2**total, 2**total)


def reduced(rho, sites):
    total = len(rho).bit_length() - 1
    columns = [total + site if site in sites else site for site in range(total)]
    kept = [*sites, *(total + site for site in sites)]
    tensor = np.einsum(rho.reshape((2, 2) * total), [*range(total), *columns], kept)
    return tensor.reshape(2 ** len(sites), -1)


def superoperator(action, dimension):
    """The matrix of a linear map on operators flattened row by row."""
    units = np.eye(dimension**2, dtype=complex).reshape(-1, dimension, dimension)
    return action(units).reshape(dimension**2, -1).T


def lindbladian(sampler):
    """The whole superoperator, on density matrices flattened row by row."""
    sites = sampler.hamiltonian.sites
    one, total = np.eye(2**sites), 0
    for ball, kind in zip(sampler.covering.balls, sampler.covering.kinds, strict=True):
        for jump in sampler.patch_jumps[kind].jumps:
            a, g = (
                embed(jump.on_sites(m), ball, sites) for m in (jump.operator, jump.coherent_term)
            )
            drift = -1j * g - a.conj().T @ a / 2
            total = total + np.kron(a, a.conj()) + np.kron(drift, one) + np.kron(one, drift.conj())
    return total


def evolve(protocol, rho, steps):
    """Apply a protocol to a full density matrix."""
    total = len(rho).bit_length() - 1
    for index in range(steps):
        for sites, channel in (operation for layer in protocol.step(index) for operation in layer):
            axes = [*sites, *(total + site for site in sites)]
            last = range(-len(axes), 0)
            tensor = np.moveaxis(rho.reshape((2, 2) * total), axes, last)
            image = channel.act(tensor.reshape(-1, 2 ** len(sites), 2 ** len(sites)))
            rho = np.moveaxis(image.reshape(tensor.shape), last, axes).reshape(rho.shape)
    return rho


def product_state(bloch):
    factors = [SIGMA["I"] + x * SIGMA["X"] + y * SIGMA["Y"] + z * SIGMA["Z"] for x, y, z in bloch]
    return reduce(np.kron, factors) / 2 ** len(factors)


def free_fermion_energy(sites, g, beta):
    """The energy density of the open chain Σ Sz Sz + g Σ Sx."""
    modes = scipy.linalg.svdvals(g / 2 * np.eye(sites) + np.eye(sites, k=1) / 4)
    return -np.sum(modes * np.tanh(beta * modes)) / sites


def onsager_energy(beta):
    """The energy density of −Σ Sz Sz on the infinite square lattice."""
    tanh = np.tanh(beta / 2)
    modulus = 2 * tanh / np.cosh(beta / 2)
    return -(1 + 2 / np.pi * (2 * tanh**2 - 1) * scipy.special.ellipk(modulus**2)) / (4 * tanh)
