"""The ball around each site, with equal patches recognized as one."""

from dataclasses import dataclass

from tngibbs.errors import InputError
from tngibbs.models.hamiltonian import Hamiltonian
from tngibbs.models.paulis import PauliString

MAX_PATCH_SITES = 12


@dataclass(frozen=True)
class PatchTerms:
    """H_patch in local numbering: the centre is site 0, and the others follow by distance."""

    sites: int
    terms: tuple[tuple[PauliString, float], ...]


@dataclass(frozen=True)
class Covering:
    """Site a's ball is `balls[a]`, and on those sites, in that order, H is `patches[kinds[a]]`."""

    hamiltonian: Hamiltonian
    radius: int
    balls: tuple[tuple[int, ...], ...]
    kinds: tuple[int, ...]
    patches: tuple[PatchTerms, ...]

    @property
    def largest(self) -> int:
        return max(patch.sites for patch in self.patches)


def cover(hamiltonian: Hamiltonian, radius: int) -> Covering:
    balls, kinds = [], []
    distinct: dict[PatchTerms, int] = {}
    for centre in range(hamiltonian.sites):
        ball = tuple(hamiltonian.lattice.distances(centre, radius))
        if len(ball) > MAX_PATCH_SITES:
            raise InputError(
                f"The patch around site {centre} has {len(ball)} sites, and at most "
                f"{MAX_PATCH_SITES} can be diagonalized. Lower sampler.radius."
            )
        patch = PatchTerms(len(ball), tuple(sorted(hamiltonian.inside(ball).items())))
        balls.append(ball)
        kinds.append(distinct.setdefault(patch, len(distinct)))
    return Covering(hamiltonian, radius, tuple(balls), tuple(kinds), tuple(distinct))
