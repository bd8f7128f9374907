"""The device that `compile.device` names: the ladder, a coupling-map file, or a backend."""

import json
import re
from pathlib import Path
from typing import Any

from tngibbs.circuits.device import Device, fake_backend, from_backend, from_edges, ladder
from tngibbs.circuits.gadget import Edge
from tngibbs.errors import InputError
from tngibbs.machine.files import read_text
from tngibbs.models.lattice import Lattice

MAX_COUPLING_BYTES = 2**24
MAX_QUBITS = 5000


def resolve_device(device: Any, lattice: Lattice) -> Device:
    if not isinstance(device, str):
        return from_backend(device, lattice.sites)
    if device.lower() == "ladder":
        return ladder(lattice)
    if Path(device).exists():
        return from_edges(f"the coupling map {Path(device).name}", read_coupling_map(Path(device)))
    if re.fullmatch(r"fake[-\w ]+", device, re.IGNORECASE):
        return from_backend(fake_backend(device), lattice.sites)
    raise InputError(
        f"compile.device = '{device}' is not 'ladder', a fake backend such as 'FakeFez', or a file "
        "that exists. For a real device, pass its Qiskit backend from Python."
    )


def read_coupling_map(path: Path) -> list[Edge]:
    """JSON, as [[0, 1], ...] or {"coupling_map": [...]}, or text with one pair on each line."""
    text = read_text(path, MAX_COUPLING_BYTES).strip()
    rows = _json_rows(path, text) if text.startswith(("[", "{")) else _text_rows(text)
    edges = []
    for place, row in rows:
        pair = [str(entry).strip() for entry in row] if isinstance(row, list) else []
        numbers = [int(float(entry)) for entry in pair if re.fullmatch(r"[0-9]{1,9}(\.0+)?", entry)]
        if len(pair) != 2 or len(set(numbers)) != 2 or max(numbers) >= MAX_QUBITS:
            raise InputError(
                f"{path}, {place}: {row!r:.60} is not a coupler. Give two different qubit numbers, "
                f"from 0 to {MAX_QUBITS - 1}."
            )
        edges.append((numbers[0], numbers[1]))
    if not edges:
        raise InputError(f"{path} lists no couplers. Write them as [[0, 1], [1, 2], ...].")
    return edges


def _json_rows(path: Path, text: str) -> list[tuple[str, Any]]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if isinstance(content, dict):
        keys = {re.sub("[-_ ]", "", key.lower()): value for key, value in content.items()}
        content = keys.get("couplingmap", keys.get("edges"))
    rows = content if isinstance(content, list) else []
    return [(f"entry {index}", row) for index, row in enumerate(rows, 1)]


def _text_rows(text: str) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = []
    for number, line in enumerate(text.split("\n"), 1):
        code = re.split(r"#(?![A-Z/0]+[!?,;\t])", line)[0]  # a spreadsheet's #N/A is no comment
        cells = re.findall(r"""[^\s,;|"']+""", code)
        words = (
            cells and re.match(r"[^\W\d]", cells[0]) and not re.search(r"[\s,;\"]\d{1,3}\W*$", code)
        )
        if cells and (rows or not words):  # words at the top are headings
            rows.append((f"line {number}", cells))
    return rows
