"""`Patch`: the operators around one site, as plain matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tngibbs.models.paulis import sparse_matrix
from tngibbs.sampler.jumps import Jump
from tngibbs.sampler.patches import PatchTerms


@dataclass(frozen=True, eq=False, repr=False)
class Patch:
    """The sites within the radius of a centre, and the operators that the sampler builds on them.

    `GibbsSampler.patch` makes one. In the eigenbasis of `hamiltonian`, with ν = E_i − E_j,

        L_ij = q(ν) exp(−βν/4) A_ij        G_ij = (i/2) tanh(βν/4) (L†L)_ij

    for each coupling A on the centre. The matrices here are in the computational basis of `sites`,
    in `numpy.kron` order: the first site is the most significant bit.

    Attributes
    ----------
    sites : tuple of int
        The centre, and then the other sites by their distance from it.
    hamiltonian : ndarray, shape (d, d)
        The sum of the terms that lie wholly inside the patch. d is 2 ** len(sites).
    gibbs_state : ndarray, shape (d, d)
        exp(−βH)/Z of that Hamiltonian, with which the jumps obey detailed balance.
    jump_operators : ndarray, shape (couplings, d, d)
        L for each coupling.
    coherent_terms : ndarray, shape (couplings, d, d)
        G for each coupling. The generator is −i[G, ρ] + LρL† − ½{L†L, ρ}.

    Examples
    --------
    The generator leaves the patch's Gibbs state alone:

    >>> import tngibbs
    >>> patch = tngibbs.GibbsSampler(tngibbs.Spec(model={"size": 10})).patch(4)
    >>> rho, L, G = patch.gibbs_state, patch.jump_operators[0], patch.coherent_terms[0]
    >>> drift = -1j * G - L.conj().T @ L / 2
    >>> np.allclose(L @ rho @ L.conj().T + drift @ rho + rho @ drift.conj().T, 0)
    True
    """

    sites: tuple[int, ...]
    hamiltonian: np.ndarray
    gibbs_state: np.ndarray
    jump_operators: np.ndarray
    coherent_terms: np.ndarray

    @classmethod
    def _from_jumps(cls, sites: tuple[int, ...], terms: PatchTerms, jumps: Sequence[Jump]) -> Self:
        return cls(
            sites=sites,
            hamiltonian=sparse_matrix(dict(terms.terms), terms.sites).toarray(),
            gibbs_state=jumps[0].thermal_state,
            jump_operators=np.array([jump.phase * jump.on_sites(jump.operator) for jump in jumps]),
            coherent_terms=np.array([jump.on_sites(jump.coherent_term) for jump in jumps]),
        )

    def __repr__(self) -> str:
        return f"Patch(sites={self.sites}, {len(self.jump_operators)} jump operators)"
