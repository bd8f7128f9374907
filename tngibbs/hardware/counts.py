"""Measured counts, from a file, from dictionaries or from a SamplerV2 result."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tngibbs.circuits.estimation import Shots
from tngibbs.errors import InputError
from tngibbs.machine.files import read_json

_FORM = "Give a list with one {bitstring: count} table for each circuit of measure.qpy, in order."


def read_counts(source: Any, names: Sequence[str], sites: int, batch: str) -> list[Shots]:
    """The shots of the circuits called `names`, checked against them."""
    if isinstance(source, str | os.PathLike):
        source = read_json(source)
    if isinstance(source, Mapping):
        source = {str(key).strip().lower(): value for key, value in source.items()}
        source = source.get("counts", source)
    if isinstance(source, Mapping):
        by_name = all(name in source for name in names) and len(source) == len(names)
        source = [source[name] for name in names] if by_name else [source]
    if not isinstance(source, Iterable) or isinstance(source, str):
        raise InputError(f"These are not counts. {_FORM}")
    entries = list(source)
    if len(entries) != len(names):
        raise InputError(
            f"The counts do not match the manifest: they cover {len(entries)} circuit(s), and it "
            f"lists {len(names)}. {_FORM}"
        )
    return [
        _shots(_table(e, name, batch), name, sites) for e, name in zip(entries, names, strict=True)
    ]


def _table(entry: Any, name: str, batch: str) -> Mapping[Any, Any]:
    if isinstance(entry, Mapping):
        return entry
    if not hasattr(entry, "join_data"):
        raise InputError(f"The entry for {name} is not a table of counts. {_FORM}")
    label = entry.metadata.get("circuit_metadata", {}).get("tngibbs", f"{batch}/{name}")
    if label != f"{batch}/{name}":
        raise InputError(
            f"The results do not match the manifest: {label} stands where {batch}/{name} should. "
            "Run this folder's measure circuits, in their order."
        )
    return entry.join_data().get_counts()


def _shots(table: Mapping[Any, Any], name: str, sites: int) -> Shots:
    outcomes, counts = [], []
    for key, value in sorted(table.items(), key=str):
        bits = re.sub(r"[\s_]|^0b", "", str(key).lower())
        if re.fullmatch("0x[0-9a-f]+", bits):
            bits = f"{int(bits, 16):0{sites}b}"
        if not re.fullmatch(f"[01]{{{sites}}}", bits):
            raise InputError(
                f"The counts do not match the manifest: {name} has the outcome {key!r:.60}, and "
                f"outcomes have {sites} bits, with site 0 on the right."
            )
        if not re.fullmatch(r"\s*[0-9]{1,9}(\.0{1,2})?\s*", str(value)):
            raise InputError(
                f"{name} has {value!r:.40} for the outcome {key}. Counts are whole numbers of "
                "shots, with no separators, and not probabilities."
            )
        outcomes.append(bits[::-1])
        counts.append(int(float(value)))
    if not sum(counts):
        raise InputError(f"{name} has no shots. Run it again.")
    digits = np.frombuffer("".join(outcomes).encode(), dtype=np.uint8) - ord("0")
    return Shots(digits.reshape(-1, sites), np.array(counts))
