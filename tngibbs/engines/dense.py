"""The exact engine: all 4^n Pauli expectation values, updated in place."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.gates import Gates
from tngibbs.machine.threads import allowed_threads, one_blas_thread
from tngibbs.models.paulis import PauliString
from tngibbs.models.state import State
from tngibbs.sampler.protocol import Operation, Step

MAX_SITES = 16


class DenseState(State):
    def __init__(self, tensor: np.ndarray) -> None:
        self.tensor = tensor
        self.sites = tensor.ndim

    def pauli_values(self, strings: Sequence[PauliString]) -> np.ndarray:
        entries = [sum(p << 2 * (self.sites - 1 - site) for site, p in s) for s in strings]
        flat = self.tensor.reshape(-1)
        return flat[entries] / flat[0]

    def marginal(self, sites: Sequence[int]) -> np.ndarray:
        kept = self.tensor[tuple(slice(None) if s in sites else 0 for s in range(self.sites))]
        return kept.transpose(np.argsort(np.argsort(sites))) / kept.flat[0]


class DenseEngine(Engine):
    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        vectors = np.insert(bloch, 0, 1.0, axis=1)
        flat = reduce(lambda right, left: np.outer(left, right).ravel(), vectors[::-1])
        self.tensor = flat.reshape((4,) * len(bloch))
        self._gates = Gates()

    @staticmethod
    def obstacle(setup: Setup) -> str | None:
        sites = setup.lattice.sites
        if setup.lattice.cell:
            return "the lattice is infinite"
        if sites > MAX_SITES:
            return f"its 4^{sites} numbers cannot fit in memory (it takes up to {MAX_SITES} sites)"
        return None

    @staticmethod
    def memory(setup: Setup) -> float:
        return 18.0 * 4**setup.lattice.sites + 150.0 * 4**setup.patch  # with its checkpoint

    def advance(self, step: Step) -> None:
        workers = allowed_threads()
        with ThreadPoolExecutor(workers) as pool:
            for layer in step:
                for operation in layer:
                    self._apply(operation, pool, workers)

    def state(self) -> State:
        return DenseState(self.tensor)

    def snapshot(self) -> dict[str, Any]:
        return {"tensor": self.tensor}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.tensor = snapshot["tensor"]

    def _apply(self, operation: Operation, pool: ThreadPoolExecutor, workers: int) -> None:
        """Work through cache-sized blocks, so that no second copy of the state is needed."""
        gate = self._gates.get(operation.channel, operation.sites)
        patch, sites = sorted(operation.sites), self.tensor.ndim
        others = [site for site in range(sites) if site not in patch]
        kept = {4: 4, 5: 5, 6: 2, 7: 1}.get(len(patch), max(0, 8 - len(patch)))
        outer, inner = others[: max(0, len(others) - kept)], others[max(0, len(others) - kept) :]
        # The spectators on either side of the patch stay there, so most blocks need no transposing.
        before = [site for site in inner if site < patch[-1]]
        view = self.tensor.transpose(outer + before + patch + inner[len(before) :])
        shape = (4 ** len(before), 4 ** len(patch), -1)
        indices = list(np.ndindex((4,) * len(outer)))

        def update(worker: int) -> None:
            for index in indices[worker::workers]:
                block = view[index]
                block[...] = gate(block.reshape(shape)).reshape(block.shape)

        if len(indices) == 1:
            update(0)
        else:
            with one_blas_thread():
                list(pool.map(update, range(workers)))
