"""What the peps_trajectories engine takes, and what it costs."""

import math

from tngibbs.engines.base import EngineSettings, only_fused, only_stars
from tngibbs.engines.peps.graph import LEGS
from tngibbs.engines.peps.strings import MAX_LETTERS

_LARGEST_BLOCK = 1 + LEGS  # a star; beyond it each site multiplies the biased networks by four
_STATE_COPIES = 3  # the samples, those being advanced, and a checkpoint
_WORKING_LANES = 256  # of the largest array, with all that live beside it


class PEPSTrajectories:
    default_bond = 3

    @staticmethod
    def default_samples(sites: int) -> int:
        """About 4,096 spins in all, as a large lattice averages itself; 16 give error bars."""
        return max(16, min(256, 2 ** round(math.log2(4096 / sites))))

    @staticmethod
    def obstacle(settings: EngineSettings) -> str | None:
        lattice = settings.lattice
        if lattice.cell:
            return "it needs a finite lattice, such as a large torus"
        if cause := only_stars(settings):
            return cause
        if max(map(len, lattice.neighbours)) > LEGS:
            return f"it takes sites with up to {LEGS} neighbours"
        if not settings.terms_fit_stars:
            return "every term must lie within one site and its neighbours"
        if (sites := settings.largest_block) > _LARGEST_BLOCK:
            return f"it gives the entropy of up to {_LARGEST_BLOCK} sites, not {sites}"
        if (letters := settings.longest_string) > MAX_LETTERS:
            return f"it measures Pauli strings of up to {MAX_LETTERS} letters, not {letters}"
        return only_fused(settings)

    @staticmethod
    def memory(settings: EngineSettings) -> float:
        """As if the tensors were complex."""
        bond = settings.max_bond
        state = settings.trajectories_in_memory * sample_bytes(settings.lattice.sites, bond)
        working = 16.0 * _WORKING_LANES * (64 * bond**4 + 1024 * bond**2)
        gates = 16.0 * 4**5 * 64 * min(settings.distinct_patches, 1024)
        return state + working + gates


def sample_bytes(sites: int, bond: int) -> float:
    """With the second run of the bond check, at the next bond dimension down."""
    entries = sum(2 * size**LEGS + LEGS * size**2 for size in (bond, check_bond(bond)))
    return 16.0 * _STATE_COPIES * sites * entries


def check_bond(bond: int) -> int:
    return bond - 1 or 2
