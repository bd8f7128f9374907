"""The MPO engine: local gates on a train of Pauli coefficients, truncated as it goes."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.gates import LETTER_WEIGHTS, Gates
from tngibbs.engines.mpo.layout import train_order
from tngibbs.engines.mpo.state import MPOState
from tngibbs.engines.mpo.train import Train
from tngibbs.engines.threads import one_blas_thread
from tngibbs.engines.truncation import TruncationBudget
from tngibbs.sampler.protocol import Step

MAX_PATCH_SITES = 7


class MPOEngine(Engine):
    default_bond = 32

    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        self._setup = setup
        self._order = train_order(setup.lattice)
        self._place = np.argsort(self._order).tolist()
        vectors = np.insert(bloch[self._order], 0, 1.0, axis=1) * LETTER_WEIGHTS
        self._train = Train(vectors, setup.max_bond, setup.cutoff)
        self._gates = Gates(weighted=True)
        self._state: MPOState | None = None
        self._budget = TruncationBudget(setup)

    @staticmethod
    def obstacle(setup: Setup) -> str | None:
        if setup.lattice.cell:
            return "the lattice is infinite in two directions"
        if setup.patch > MAX_PATCH_SITES:
            return f"it takes patches of up to {MAX_PATCH_SITES} sites, and one has {setup.patch}"
        return None

    @staticmethod
    def memory(setup: Setup) -> float:
        sites = setup.lattice.sites
        bond = min(setup.max_bond, 4 ** min(sites // 2, 20))
        window = min(4**setup.patch * bond**2, 4 ** min(sites, 60))
        return 8.0 * (sites * (4 * bond**2 + 12 * bond) + 5 * window + 64 * bond**2)

    def advance(self, step: Step) -> None:
        train, self._state = self._train, None
        train.discarded = 0.0
        small = 4**self._setup.patch * train.largest_bond**2 < 2**21
        with one_blas_thread() if small else nullcontext():
            for layer in step:
                placed = [([self._place[site] for site in op.sites], op.channel) for op in layer]
                # A layer's gates commute, so it runs from the end that the window is nearer to.
                placed.sort(key=lambda item: item[0], reverse=2 * train.first > len(self._place))
                for places, channel in placed:
                    train.apply(self._gates.get(channel, places), sorted(places))
            train.settle()
        self._budget.record(train.discarded, train.largest_bond)

    def state(self) -> MPOState:
        if self._state is None:
            with one_blas_thread():
                self._state = MPOState(self._train.settle(), self._order, LETTER_WEIGHTS)
        return self._state

    def diagnostics(self) -> dict[str, Any]:
        drift = self.state().log_trace + self._train.log_norm
        return self._budget.diagnostics() | {"trace_error": abs(drift) / len(self._place)}

    def warnings(self, longest: int) -> list[str]:
        found = self._budget.warnings(longest)
        if self.state().trace_sign < 0:
            found.append("Truncation made the trace negative. Raise engine.max_bond.")
        return found
