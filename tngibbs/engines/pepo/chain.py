"""The engine for the infinite chain."""

from dataclasses import replace
from typing import Any

import numpy as np

from tngibbs.engines.base import Setup
from tngibbs.engines.gates import Gates
from tngibbs.engines.mpo.engine import MPOEngine
from tngibbs.engines.pepo.engine import PEPOEngine, too_long
from tngibbs.engines.pepo.line import update_line
from tngibbs.models.state import State
from tngibbs.sampler.protocol import Operation


class InfiniteChainEngine(PEPOEngine):
    """The MPO engine's infinite chain: the same gauged network, with gates of any radius."""

    default_bond = MPOEngine.default_bond

    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        super().__init__(replace(setup, bond_check=False), bloch)
        self._gates = Gates(weighted=True)

    @staticmethod
    def obstacle(setup: Setup) -> str | None:
        return MPOEngine.obstacle(
            replace(setup, lattice=replace(setup.lattice, cell=()))
        ) or too_long(setup)

    memory = staticmethod(MPOEngine.memory)

    def _apply(self, operation: Operation) -> float:
        sites, half = operation.sites, len(self._cell) // 2
        places = [(site - sites[0] + half) % len(self._cell) for site in sites]
        line = [self._cell[site] for _, site in sorted(zip(places, sites, strict=True))]
        gate = self._gates.get(operation.channel, places)
        return update_line(self.network, line, gate, self._setup.max_bond, self._cutoff)

    def cross_checks(self) -> dict[str, State]:
        return {}

    def diagnostics(self) -> dict[str, Any]:
        return self._budget.diagnostics() | {"gauge_residual": self._gauge_change}
