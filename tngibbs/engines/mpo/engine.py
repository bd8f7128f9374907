"""The MPO engine: local gates on a train of Pauli coefficients, truncated as it goes."""

from typing import Any

import numpy as np

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.gates import LETTER_WEIGHTS, Gates
from tngibbs.engines.linalg import GRAM_CUTOFF
from tngibbs.engines.mpo.gate_mpo import SMALLEST_CUTOFF, GateTrain, build_gate_train
from tngibbs.engines.mpo.layout import along_the_chain, gathering, train_order
from tngibbs.engines.mpo.state import MPOState
from tngibbs.engines.mpo.window import Train
from tngibbs.engines.truncation import TruncationBudget
from tngibbs.machine.threads import one_blas_thread
from tngibbs.sampler.channels import Channel
from tngibbs.sampler.protocol import Operation, Step

MAX_PATCH_SITES = 7
_MOST_GATE_TRAINS = 24
_FEW_PATCHES = 8  # a uniform chain; a disordered one has a gate for every site
_GATE_SHARE = 0.5


def _column_flops(qubits: int) -> float:
    """Of a gate on the merged window: a transfer matrix by sectors, or Kraus operators."""
    return 16**qubits if qubits == 5 else 60 * 8**qubits


class MPOEngine(Engine):
    default_bond = 32

    def __init__(self, setup: Setup, bloch: np.ndarray) -> None:
        self._setup = setup
        self._order = train_order(setup.lattice)
        self._place = np.argsort(self._order).tolist()
        vectors = np.insert(bloch[self._order], 0, 1.0, axis=1) * LETTER_WEIGHTS
        self._train = Train(vectors, setup.max_bond, setup.cutoff)
        self._gates = Gates(weighted=True)
        self._trains: dict[tuple[Channel, tuple[int, ...]], GateTrain] = {}
        self._usual_loss = self._gate_error = 0.0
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
        if setup.has_kraus and setup.cutoff >= GRAM_CUTOFF and setup.distinct <= _FEW_PATCHES:
            window = min(window, 2**12 * bond**2)  # the widest gates are applied as trains
        return 8.0 * (sites * (4 * bond**2 + 12 * bond) + 5 * window + 64 * bond**2) + 1.2e9 * (
            setup.patch > 5
        )

    def advance(self, step: Step) -> None:
        train, self._state = self._train, None
        train.discarded = 0.0
        # NumPy and SciPy each bring a BLAS. Used in turn, their threads fight over the cores.
        with one_blas_thread():
            for layer in step:
                placed = [([self._place[site] for site in op.sites], op) for op in layer]
                # A layer's gates commute, so it runs from the end that the window is nearer to.
                placed.sort(key=lambda item: item[0], reverse=2 * train.first > len(self._place))
                for places, operation in placed:
                    self._apply(operation, places)
            train.load(train.settle(), train.last)
        self._budget.record(train.discarded, train.largest_bond)

    def _apply(self, operation: Operation, places: list[int]) -> None:
        train, before = self._train, self._train.discarded
        if zipped := self._gate_train(operation, places):
            train.apply(*zipped)
        else:
            train.apply(self._gates.get(operation.channel, places), sorted(places))
        self._usual_loss += 0.1 * (train.discarded - before - self._usual_loss)

    def _gate_train(
        self, operation: Operation, places: list[int]
    ) -> tuple[list[np.ndarray], list[int]] | None:
        """The gate as a train and its places, where that takes less arithmetic than the window."""
        train, (sites, channel), qubits = self._train, operation, len(places)
        if qubits < 5 or train.cutoff < GRAM_CUTOFF or (kraus := channel.short_kraus()) is None:
            return None
        first, _ = gathering(sorted(places), len(self._place))
        left, right = len(train.tensors[first]), train.tensors[first + qubits - 1].shape[2]
        merged = left * right * _column_flops(qubits)
        # Building one pays only if it is used often, and at a large enough bond dimension.
        if merged < 2e8 or (qubits == 5 and self._setup.distinct > _FEW_PATCHES):
            return None
        key = channel, tuple(along_the_chain(self._setup.lattice, sites, places))
        if key not in self._trains:
            if len(self._trains) >= _MOST_GATE_TRAINS:
                return None
            self._trains[key] = build_gate_train(kraus, key[1])
        # The gate need be no more accurate than the truncation that follows it.
        cutoff = max(SMALLEST_CUTOFF, train.cutoff, _GATE_SHARE * self._usual_loss**0.5)
        tensors, lost = self._trains[key].trimmed(cutoff)
        bond = max(left, right, min(train.largest_bond, train.max_bond))
        zipped = 4 * bond**2 * sum(tensor.size for tensor in tensors) + 1000 * qubits * bond**3
        if zipped > merged:
            return None
        self._gate_error = max(self._gate_error, lost**0.5, SMALLEST_CUTOFF)
        return tensors, [places[qubit] for qubit in key[1]]

    def state(self) -> MPOState:
        if self._state is None:
            with one_blas_thread():
                self._state = MPOState(self._train.settle(), self._order, LETTER_WEIGHTS)
        return self._state

    def snapshot(self) -> dict[str, Any]:
        return {
            "tensors": self._train.settle(),
            "centre": self._train.last,
            "log_norm": self._train.log_norm,
            "usual_loss": self._usual_loss,
            "gate_error": self._gate_error,
            "budget": self._budget.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._train.load(snapshot["tensors"], snapshot["centre"])
        self._budget.restore(snapshot["budget"])
        self._train.log_norm, self._train.largest_bond = snapshot["log_norm"], self._budget.bond
        self._usual_loss, self._gate_error = snapshot["usual_loss"], snapshot["gate_error"]
        self._state = None

    def diagnostics(self) -> dict[str, Any]:
        drift = self.state().log_trace + self._train.log_norm
        return self._budget.diagnostics() | {
            "trace_error": abs(drift) / len(self._place),
            "gate_error": self._gate_error,
        }

    def warnings(self, longest: int) -> list[str]:
        return self._budget.warnings(longest)

    def failures(self) -> list[str]:
        negative = self.state().trace_sign < 0
        return ["Truncation made the trace negative. Raise engine.max_bond."] if negative else []
