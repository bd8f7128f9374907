"""What the manifest keeps of a backend, for the work that follows without it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tngibbs.circuits.device import fake_backend

_SIMULATORS = (
    "qiskit_aer.",
    "qiskit_ibm_runtime.fake_provider.",
    "qiskit.providers.fake_provider.",
)
_FLIPS = ("prob_meas1_prep0", "prob_meas0_prep1")


def backend_entries(device: Any, homes: Sequence[int]) -> dict[str, Any]:
    """The manifest's `readout` and `max_circuits`, for the spec's `compile.device`."""
    if isinstance(device, str):
        if Path(device).exists() or not re.match("fake", device, re.IGNORECASE):
            return {"readout": None, "max_circuits": None}
        device = fake_backend(device)
    # Aer flips a snapshot's bits at its target's rates, whatever its properties say.
    simulator = any(kind.__module__.startswith(_SIMULATORS) for kind in type(device).__mro__)
    unequal = None if simulator else _property_flips(device, homes)
    return {
        "readout": unequal or _target_flips(device, homes),
        "max_circuits": getattr(device, "max_circuits", None),
    }


def _target_flips(backend: Any, homes: Sequence[int]) -> list[list[float]] | None:
    """For each site, the chances of reading 0 as 1 and 1 as 0. Most targets give one for both."""
    flips = []
    for qubit in homes:
        entry = backend.target["measure"].get((qubit,))
        pair: list[Any] = [getattr(entry, name, getattr(entry, "error", None)) for name in _FLIPS]
        if None in pair:
            return None
        flips.append([float(rate) for rate in pair])
    return flips


def _property_flips(backend: Any, homes: Sequence[int]) -> list[list[float]] | None:
    """IBM's backends give the two chances apart, in `properties()`."""
    properties: Any = (
        backend.properties() if callable(getattr(backend, "properties", None)) else None
    )
    if not hasattr(properties, "qubits"):
        return None
    tables = [{entry.name: entry.value for entry in properties.qubits[qubit]} for qubit in homes]
    if not all(name in table for table in tables for name in _FLIPS):
        return None
    return [[float(table[name]) for name in _FLIPS] for table in tables]
