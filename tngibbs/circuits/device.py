"""A device: which qubits are coupled, and which instructions it runs."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import networkx

from tngibbs.circuits.gadget import Edge
from tngibbs.errors import InputError, suggest
from tngibbs.models.lattice import Lattice

ENTANGLERS = ("cz", "ecr", "cx")
_BROKEN = 0.5  # backends mark a coupler that is out of order with an error rate of 1


@dataclass(frozen=True, eq=False)
class Device:
    """`errors` has an entry for each direction in which the entangler can be applied.

    With `pulses`, a rotation is written as RZ·√X·RZ·√X·RZ, and otherwise as one U gate. A
    backend that has neither, or none of `ENTANGLERS`, is kept in `foreign` for Qiskit to translate.
    """

    name: str
    qubits: int
    errors: Mapping[Edge, float]
    entangler: str = "cz"
    pulses: bool = False
    foreign: Any = field(default=None)

    @cached_property
    def graph(self) -> networkx.Graph:
        """The largest connected set of qubits."""
        graph = networkx.Graph(sorted(self.errors))
        largest = max(networkx.connected_components(graph), key=len, default=())
        return networkx.Graph(graph.subgraph(sorted(largest)))

    def error(self, first: int, second: int) -> float:
        return self.errors.get((first, second), self.errors.get((second, first), 0.0))


def from_edges(name: str, edges: Iterable[Edge]) -> Device:
    errors = {pair: 0.0 for a, b in edges for pair in ((a, b), (b, a))}
    return Device(name, 1 + max(map(max, errors)), errors)


def ladder(lattice: Lattice) -> Device:
    """The lattice itself, with the ancilla n + a beside each site a. The ancillas form a rail."""
    n = lattice.sites
    rungs = [(site, n + site) for site in range(n)]
    rail = [(n + site, n + site + 1) for site in range(n - 1)]
    return from_edges("ladder", [*lattice.bonds, *rungs, *rail])


def from_backend(backend: Any, sites: int) -> Device:
    target, names = backend.target, set(backend.target.operation_names)
    usable = {
        qubit
        for qubit in range(backend.num_qubits)
        if all(target.instruction_supported(name, (qubit,)) for name in ("reset", "measure"))
    }
    if not usable:
        raise InputError(
            f"The device {backend.name} has no reset (or no measure) instruction, and every "
            "gadget needs a fresh ancilla. Choose a device that can reset qubits mid-circuit."
        )
    entangler = next((name for name in ENTANGLERS if name in names), None)
    native = entangler is not None and ("u" in names or {"rz", "sx"} <= names)
    coupling, qubits = target.build_coupling_map(), backend.num_qubits
    if coupling is None:  # all-to-all
        qubits = min(qubits, 2 * sites)
        errors = {(a, b): 0.0 for a in range(qubits) for b in range(qubits) if a != b}
    elif native:
        errors = {edge: getattr(e, "error", None) or 0.0 for edge, e in target[entangler].items()}
    else:
        errors = {pair: 0.0 for a, b in coupling.get_edges() for pair in ((a, b), (b, a))}
    errors = {edge: e for edge, e in errors.items() if e < _BROKEN and usable.issuperset(edge)}
    if not native:
        return Device(backend.name, qubits, errors, foreign=backend)
    return Device(backend.name, qubits, errors, str(entangler), "u" not in names)


def fake_backend(name: str) -> Any:
    """One of qiskit-ibm-runtime's snapshots of real devices, by a name such as FakeFez."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError(
            f"The device '{name}' needs qiskit-ibm-runtime. Install the extra, with "
            "pip install '.[ibm]' in the tngibbs folder."
        ) from None

    def plain(text: str) -> str:
        return re.sub(r"[-_ ]|v2$", "", text.lower())

    known = {plain(n): n for n in dir(fake_provider) if re.match("Fake(?!Provider|Backend)", n)}
    if plain(name) not in known:
        guess = suggest(plain(name), known).partition("Choose")[0]
        raise InputError(f"qiskit-ibm-runtime has no backend '{name}'. {guess}Try FakeFez.")
    return getattr(fake_provider, known[plain(name)])()
