"""The gap and the fixed point of a generator on 4^n Pauli coefficients, without its matrix."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse.linalg as iterative

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.dense import DenseEngine
from tngibbs.errors import ComputationError
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import from_packed, pack, to_packed, unpack
from tngibbs.sampler.protocol import Step

Map = Callable[[np.ndarray], np.ndarray]

_PROBES = 5
_RESTARTS = 300


def sum_of_steps(lattice: Lattice, steps: Sequence[Step]) -> Map:
    """The sum of what each step does to a vector of Pauli coefficients."""
    engine = DenseEngine(EngineSettings(lattice, lattice.sites), np.zeros((lattice.sites, 3)))
    flat = engine.tensor.reshape(-1)

    def action(vector: np.ndarray) -> np.ndarray:
        total = np.zeros_like(flat)
        for step in steps:
            flat[...] = vector
            engine.advance(step)
            total += flat
        return total

    return action


def _traceless(action: Map, size: int) -> iterative.LinearOperator:
    """Every map here keeps the trace, so it has a block on the other 4^n − 1 coefficients."""
    return iterative.LinearOperator(
        (size - 1,) * 2, lambda x: action(np.insert(x, 0, 0.0))[1:], dtype=float
    )


def leading_eigenvalue(action: Map, size: int, which: str, tolerance: float) -> complex:
    """Among traceless operators: "LR" has the largest real part, and "LM" the largest modulus."""
    shift = float(which == "LR")  # ARPACK's tolerance is relative, and a gap may be tiny
    operator = _traceless(lambda vector: action(vector) - shift * vector, size)
    if size <= 64:
        values = np.linalg.eigvals(operator @ np.eye(size - 1))
    else:
        start = np.random.default_rng(0).normal(size=size - 1)
        if not (operator @ start).any():
            return 0j
        try:
            values = iterative.eigs(
                operator,
                1,
                which=which,
                v0=start,
                ncv=30,
                tol=tolerance,
                maxiter=_RESTARTS,
                return_eigenvectors=False,
            )
        except iterative.ArpackError as error:
            raise ComputationError(
                f"The gap did not converge ({error}). It may be tiny: try sampler.envelope = "
                "'metropolis', or a smaller sampler.beta."
            ) from None
    return complex(max(values, key=np.real if which == "LR" else abs)) + shift


def fixed_point(generator: Map, guess: np.ndarray, tolerance: float) -> np.ndarray:
    """The coefficients, of trace 1, that the generator takes to 0, to within `tolerance`."""
    change, failed = iterative.gmres(
        _traceless(generator, len(guess)),
        -generator(guess)[1:],
        rtol=0,
        atol=tolerance,
        restart=40,
        maxiter=50,
    )
    if failed:
        raise ComputationError("The fixed point did not converge. Lower sampler.beta.")
    return guess + np.insert(change, 0, 0.0)


def balance_residual(generator: Map, root: np.ndarray) -> float:
    """The asymmetric share of X → 𝓛(√ρ X √ρ), which KMS detailed balance makes 0.

    It is estimated from a few random X, so it is good to some tens of per cent.
    """
    probes = np.random.default_rng(0).normal(size=(_PROBES, root.size))
    images = [
        generator(from_packed(pack(root @ unpack(to_packed(x[None])) @ root))[0]) for x in probes
    ]
    form = probes @ np.transpose(images)
    np.fill_diagonal(form, 0)
    return float(np.linalg.norm(form - form.T) / (2 * np.linalg.norm(form) or 1))
