"""The exact engine: all 4^n Pauli expectation values, updated in place."""

import weakref
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.engines.base import Engine, EngineSettings, only_fused
from tngibbs.engines.gates import Gates
from tngibbs.machine.threads import allowed_threads, one_blas_thread
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import PauliString
from tngibbs.models.state import State
from tngibbs.sampler.protocol import Operation, Step

if TYPE_CHECKING:
    from tngibbs.engines.importing.operator import PauliOperator

MAX_SITES = 16

_BLOCK_SITES = 8
"""A gate works on blocks of this many sites, its own among them: 512 kB, a processor's L2 cache."""

_BLOCK_SITES_OF_FIVE = 10
"""A five-site transfer matrix takes 8 MB itself, and pays for its loading only on a wider block."""


class DenseState(State):
    """`tensor` has one axis of Pauli letters for each site."""

    def __init__(self, tensor: np.ndarray, lattice: Lattice) -> None:
        self.tensor = tensor
        self.lattice = lattice
        self.sites = tensor.ndim

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        last = self.sites - 1
        entries = [sum(letter * 4 ** (last - site) for site, letter in s) for s in strings]
        flat = self.tensor.reshape(-1)
        return flat[entries] / flat[0]

    def marginal(self, sites: Sequence[int]) -> np.ndarray:
        kept = self.tensor[tuple(slice(None) if s in sites else 0 for s in range(self.sites))]
        return kept.transpose(np.argsort(np.argsort(sites))) / kept.flat[0]


class DenseEngine(Engine):
    remedy = "The dense engine truncates nothing, so check that the starting state is positive."

    def __init__(self, settings: EngineSettings, bloch: np.ndarray) -> None:
        vectors = np.insert(bloch, 0, 1.0, axis=1)
        flat = reduce(lambda right, left: np.outer(left, right).ravel(), vectors[::-1])
        self.tensor = flat.reshape((4,) * len(bloch))
        self._lattice = settings.lattice
        self._gates = Gates()
        self._readers = weakref.WeakSet[DenseState]()  # the living states that share the tensor

    @staticmethod
    def obstacle(settings: EngineSettings) -> str | None:
        sites = settings.lattice.sites
        if settings.lattice.cell:
            return "the lattice is infinite"
        if sites > MAX_SITES:
            return f"its 4^{sites} numbers cannot fit in memory (it takes up to {MAX_SITES} sites)"
        return only_fused(settings)

    @staticmethod
    def memory(settings: EngineSettings) -> float:
        state_and_checkpoint = 18.0 * 4**settings.lattice.sites
        return state_and_checkpoint + 150.0 * 4**settings.largest_patch

    def load(self, operator: "PauliOperator") -> float:
        self.tensor, lost = operator.to_dense()
        return lost

    def advance(self, step: Step) -> None:
        if self._readers:
            self.tensor = self.tensor.copy()
            self._readers.clear()
        workers = allowed_threads()
        with ThreadPoolExecutor(workers) as pool:
            for layer in step:
                for operation in layer:
                    self._apply(operation, pool, workers)

    def state(self) -> State:
        state = DenseState(self.tensor, self._lattice)
        self._readers.add(state)
        return state

    def snapshot(self) -> dict[str, Any]:
        return {"tensor": self.tensor}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.tensor = snapshot["tensor"]

    def _apply(self, operation: Operation, pool: ThreadPoolExecutor, workers: int) -> None:
        """Work through cache-sized blocks, so that no second copy of the state is needed."""
        gate = self._gates.get(operation.channel, operation.sites)
        patch = sorted(operation.sites)
        spectators = [site for site in range(self.tensor.ndim) if site not in patch]
        block_sites = _BLOCK_SITES_OF_FIVE if len(patch) == 5 else _BLOCK_SITES
        looped_count = max(0, self.tensor.ndim - block_sites)
        looped, in_block = spectators[:looped_count], spectators[looped_count:]
        # The spectators on either side of the patch stay there, so most blocks need no transposing.
        before = [site for site in in_block if site < patch[-1]]
        after = in_block[len(before) :]
        view = self.tensor.transpose(looped + before + patch + after)
        shape = (4 ** len(before), 4 ** len(patch), -1)
        indices = list(np.ndindex((4,) * len(looped)))

        def update(worker: int) -> None:
            for index in indices[worker::workers]:
                block = view[index]
                block[...] = gate(block.reshape(shape)).reshape(block.shape)

        if len(indices) == 1:
            update(0)
        else:
            with one_blas_thread():
                list(pool.map(update, range(workers)))
