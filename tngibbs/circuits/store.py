"""Compiled gadgets on disk: one versioned JSON file each, named by a hash of what was asked."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

from tngibbs.circuits.gadget import GadgetCircuit, Target
from tngibbs.errors import InputError
from tngibbs.machine.files import claim_folder, read_versioned, write_json

FORMAT = 1


class StoredGadget(NamedTuple):
    key: str
    settings: dict[str, Any]
    circuit: GadgetCircuit
    loss: float

    def save(self, folder: Path) -> None:
        content = {"settings": self.settings, "loss": self.loss, "circuit": self.circuit.to_dict()}
        write_json(folder / f"{self.key}.json", {"format": FORMAT} | content)


def store_folder(chosen: str | None) -> Path:
    default = os.environ.get("TNGIBBS_STORE") or platformdirs.user_cache_path("tngibbs") / "gadgets"
    return Path(chosen or default).expanduser()


def claim_store(folder: Path, key: str, setting: str) -> None:
    """Fail before any work if the folder, which `setting` chooses, cannot be written."""
    try:
        claim_folder(folder, key, overwrite=True)
    except InputError as error:
        raise InputError(f"{error} {setting} sets where gadgets are kept.") from None


def gadget_key(target: Target, settings: Mapping[str, Any]) -> str:
    """Rounding makes the key the same on every machine, short of an unlucky last digit."""
    entries = np.concatenate([target.kraus.ravel(), target.thermal.ravel()])
    digits = np.rint(np.stack([entries.real, entries.imag]) * 1e10).astype("<i8")
    text = json.dumps([target.edges, settings], sort_keys=True)
    return hashlib.sha256(digits.tobytes() + text.encode()).hexdigest()[:24]


def load_gadget(folder: Path, key: str, target: Target) -> StoredGadget | None:
    path = folder / f"{key}.json"
    if not path.exists():
        return None
    remedy = "Delete the file, and the gadget will be compiled again."
    try:
        content = read_versioned(path, FORMAT, ("settings", "loss", "circuit"))
        circuit = GadgetCircuit.from_dict(content["circuit"])
        if circuit.qubits != target.qubits or any(
            tuple(sorted(edge)) not in target.edges for edge in circuit.czs
        ):
            raise ValueError("it does not fit its couplings")
        return StoredGadget(key, content["settings"], circuit, float(content["loss"]))
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"{path} is damaged: {error}. {remedy}") from None
