"""The gauge in which the Pauli coefficients of a Hermitian network are real on every site.

The coefficients of a Hermitian ρ are real, but a user's tensors need not be: any complex matrix
and its inverse can sit on a bond. In the simple-update gauge only a unitary U is left there. Lay
the network on itself, with neither copy conjugated, and the message on that bond is √λ U Uᵀ √λ.
So the Takagi factorization of the message gives U, up to a real rotation, which does no harm.
"""

from collections.abc import Sequence

import numpy as np
import quimb.tensor as qtn
from quimb.tensor.belief_propagation import L1BP

from tngibbs.engines.gauged.gauge import GaugedNetwork
from tngibbs.engines.gauged.messages import iterate_messages
from tngibbs.engines.gauged.network import Legs, bond_index, site_tag
from tngibbs.engines.linalg import svd, transform_axis
from tngibbs.errors import InputError

_ROUNDING = 1e-26  # of a squared norm
_MOST_IMAGINARY = 1e-4  # of a squared norm: 1% in amplitude, which a truncation may have left
_GAUGE_TOLERANCE = 1e-10
_GAUGE_SWEEPS = 200


def check_hermitian(imaginary_share: float) -> None:
    if not imaginary_share <= _MOST_IMAGINARY:
        raise InputError(
            f"The starting operator is not Hermitian: {imaginary_share**0.5:.0%} of its Pauli "
            "coefficients is imaginary. Give the mean of it and its adjoint, or use a larger bond "
            "dimension to make it."
        )


def make_real(legs: Legs, arrays: Sequence[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """Real arrays, and the share of the squared norm that stayed imaginary on the worst site."""
    turned = [_without_phase(array) for array in arrays]
    if max(map(_imaginary_share, turned)) <= _ROUNDING:
        return [array.real for array in turned], 0.0

    network = GaugedNetwork(legs, arrays)
    network.regauge(_GAUGE_TOLERANCE, _GAUGE_SWEEPS)
    unitaries = _bond_unitaries(network)
    real, worst = [], 0.0
    for site, plain in enumerate(network.arrays()):
        weighted = network.dress(site, plain, skip=[])  # in which each entry counts as it should
        for axis, other in enumerate(legs[site], 1):
            plain = transform_axis(plain, axis, unitaries[site, other])
            weighted = transform_axis(weighted, axis, unitaries[site, other])
        phase = _phase(weighted)
        real.append((plain / phase).real)
        worst = max(worst, _imaginary_share(weighted / phase))
    check_hermitian(worst)
    return real, worst


def _bond_unitaries(network: GaugedNetwork) -> dict[tuple[int, int], np.ndarray]:
    """The matrix that each site's tensor takes on each of its bonds. A bond's two cancel."""
    if not network.bonds:
        return {}
    layer = qtn.TensorNetwork(
        [t for t, row in zip(network.tensors, network.legs, strict=True) if row]
    )
    twin = layer.reindex({index: f"{index}'" for index in layer.inner_inds()})
    propagation = L1BP(layer & twin, site_tags=list(layer.tags), optimize="greedy")
    iterate_messages(propagation)  # if it fails, what stays imaginary shows it

    unitaries = {}
    for a, b in network.bonds:
        bond, roots = bond_index(a, b), network.roots[a, b]
        message = propagation.messages[site_tag(a), site_tag(b)].transpose(bond, f"{bond}'").data
        unitary = _takagi_unitary(message / np.outer(roots, roots))
        unitaries[a, b], unitaries[b, a] = unitary.conj(), unitary
    return unitaries


def _takagi_unitary(matrix: np.ndarray) -> np.ndarray:
    """The U for which U Uᵀ is the unitary nearest to this symmetric matrix."""
    nearest = _nearest_unitary(matrix)
    # W u* = u is a real eigenproblem for the two parts of u, with the eigenvalues ±1.
    real_form = np.block([[nearest.real, nearest.imag], [nearest.imag, -nearest.real]])
    _, vectors = np.linalg.eigh(real_form + real_form.T)
    real, imaginary = np.split(vectors[:, len(matrix) :], 2)
    return _nearest_unitary(real + 1j * imaginary)


def _nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    left, _, right = svd(matrix)
    return left @ right


def _phase(array: np.ndarray) -> complex:
    """The phase whose removal leaves the array as real as it can be."""
    return complex(np.exp(0.5j * np.angle(np.sum(array * array))))


def _without_phase(array: np.ndarray) -> np.ndarray:
    return array / _phase(array) if np.iscomplexobj(array) else array


def _imaginary_share(array: np.ndarray) -> float:
    return float(np.sum(array.imag**2) / np.sum(np.abs(array) ** 2))
