"""The samples of a PEPS simulation at one moment, as a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tngibbs.engines.peps.network import Networks
from tngibbs.engines.peps.shots import measure_all
from tngibbs.engines.peps.strings import StringReader
from tngibbs.engines.shots import Check, Draws, local_strings, site_by_site
from tngibbs.errors import InputError, whole_number
from tngibbs.models.bitstrings import Bitstrings, noted, with_shared_trajectories
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PauliString
from tngibbs.models.state import State

_MOST_SITES_DENSE = 10
_SHOTS_AT_ONCE, _SHOT_BYTES = 256, 2**26  # each shot has its own copy of a sample


class PEPSEnsemble(State):
    """The mean over the samples of all `batches`, each of which has drawn `used` random numbers."""

    sampled_by = "peps_trajectories"

    def __init__(self, lattice: Lattice, batches: Sequence[Networks], used: int) -> None:
        self.lattice, self.sites, self.used = lattice, lattice.sites, used
        self._batches = batches
        self.samples = sum(batch.samples for batch in batches)

    def __repr__(self) -> str:
        return f"State({self.samples} PEPS samples on {self.lattice.describe()})"

    def networks(self, samples: range) -> Networks:
        tensors, messages, first = [], [], 0
        for batch in self._batches:
            chosen = slice(max(0, samples.start - first), max(0, samples.stop - first))
            tensors.append(batch.tensors[..., chosen])
            messages.append(batch.messages[..., chosen])
            first += batch.samples
        graph = self._batches[0].graph
        return Networks(graph, np.concatenate(tensors, -1), np.concatenate(messages, -1))

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        reader = StringReader(self._batches[0].graph, strings)
        return np.hstack([reader.read(batch)[0] for batch in self._batches]).mean(axis=1)

    def draw_shots(
        self, letters: Sequence[int], count: int, generator: np.random.Generator
    ) -> Bitstrings:
        """Shot k comes from sample k mod `samples`."""
        networks, bonds = self.networks(range(self.samples)), self.lattice.bonds
        own = StringReader(networks.graph, local_strings(letters, bonds)).read(networks)[0]

        def follow(draws: Draws, numbers: range) -> None:
            measure_all(networks.only(np.remainder(numbers, self.samples)), letters, draws, True)

        batch = min(_SHOTS_AT_ONCE, _SHOT_BYTES // networks.tensors[..., 0].nbytes)
        check = Check(bonds, own, "Check a 4x4 lattice against engine.name = 'trajectories'.")
        drawn = site_by_site(follow, (count, self.sites), generator, batch, check)
        return with_shared_trajectories(noted(drawn, method="plaquettes"), self.samples)

    def _one(self, index: int) -> Networks:
        index = whole_number("index", index, self.samples)
        return self.networks(range(index, index + 1))

    def spins(self, index: int) -> np.ndarray:
        """⟨S⟩ in one sample, as [axis, site]."""
        networks = self._one(index)
        strings = [((site, letter),) for letter in (1, 2, 3) for site in range(self.sites)]
        return StringReader(networks.graph, strings).read(networks)[0].reshape(3, -1) / 2

    def sample(self, index: int) -> Any:
        import quimb.tensor as qtn

        networks, lattice = self._one(index), self.lattice
        bonds = {bond: qtn.rand_uuid() for bond in networks.graph.bond_number}
        tensors = []
        for site, others in enumerate(lattice.neighbours):
            padded = networks.tensors[site].reshape(2, *[networks.bond] * len(others), -1)
            indices = [f"k{site}", *(bonds[min(site, b), max(site, b)] for b in others)]
            tensors.append(qtn.Tensor(padded[..., 0].copy(), inds=indices, tags=f"I{site}"))
        network = qtn.TensorNetwork(tensors)
        if len(lattice.shape) < 2:
            names = {"site_tag_id": "I{}", "site_ind_id": "k{}"}
            return network.view_as_(qtn.TensorNetworkGenVector, sites=range(self.sites), **names)
        for site, tensor in enumerate(network):
            row, column = divmod(site, lattice.shape[1])
            tags = [f"I{row},{column}", f"X{row}", f"Y{column}"]
            tensor.modify(inds=[f"k{row},{column}", *tensor.inds[1:]], tags=tags)
        names = {"site_tag_id": "I{},{}", "site_ind_id": "k{},{}"}
        names |= {"x_tag_id": "X{}", "y_tag_id": "Y{}"}
        return network.view_as_(qtn.PEPS, Lx=lattice.shape[0], Ly=lattice.shape[1], **names)

    def to_quimb(self) -> Any:
        """The sum of |ψ⟩⟨ψ| over the samples, whose bonds are the direct sums of theirs."""
        import quimb.tensor as qtn

        from tngibbs.models.state import as_operator_network

        if self.sites > _MOST_SITES_DENSE:
            raise InputError(
                f"The mean of PEPS trajectories is no single network past {_MOST_SITES_DENSE} "
                "sites. Take each of them with state.sample(index), or use engine.name = 'pepo'."
            )
        kets = np.array([self.sample(k).to_dense(optimize="greedy") for k in range(self.samples)])
        kets = kets[..., 0] / np.linalg.norm(kets, axis=1)
        matrix = kets.T @ kets.conj() / self.samples
        indices = [f"{side}{site}" for side in "kb" for site in range(self.sites)]
        tags = [f"I{site}" for site in range(self.sites)]
        tensor = qtn.Tensor(matrix.reshape((2, 2) * self.sites), inds=indices, tags=tags)
        return as_operator_network(qtn.TensorNetwork([tensor]), self.sites)
