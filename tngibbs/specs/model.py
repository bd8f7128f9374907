"""The [model] table, and the Hamiltonian that it describes."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from tngibbs.errors import InputError
from tngibbs.models.hamiltonian import NAMED_MODELS, Hamiltonian, build_hamiltonian, named_terms
from tngibbs.models.lattice import Lattice, graph, grid, heavy_hex, infinite
from tngibbs.specs.tables import Integer, Name, Table, canonical

MAX_SITES = 1_000_000
MAX_COEFFICIENT = 1e12
_SITES_LISTED = 5


def _coefficient(value: Any) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(_real(entry) for entry in value)
    return _real(value)


def _real(value: Any) -> float:
    try:
        text = re.sub(r"\s", "", str(value)).replace("−", "-")
        number = complex(re.sub(r"(?<=[\d.])i$", "j", text))
    except ValueError:
        raise ValueError("a coefficient must be a number, written with a decimal point") from None
    if not abs(number) <= MAX_COEFFICIENT:
        raise ValueError(f"a coefficient must be finite, and at most {MAX_COEFFICIENT:g} in size")
    if abs(number.imag) > 1e-12 * max(1.0, abs(number.real)):
        raise ValueError(
            f"the coefficient {value} makes its term non-Hermitian. Pauli strings take real "
            "coefficients; write a complex Hamiltonian with y terms, such as xy"
        )
    return number.real


_SIDES = TypeAdapter(tuple[Annotated[Integer, Field(ge=1)], ...])


def _size(value: Any) -> tuple[int, ...] | str | None:
    if value is None or canonical(value) == "infinite":
        return canonical(value)
    sides = re.split(r"\s*[xX×*]\s*", value.strip()) if isinstance(value, str) else value
    try:
        return _SIDES.validate_python([sides] if isinstance(sides, int | float) else sides)
    except ValueError:
        raise ValueError(
            "it must be [sites], [rows, columns] or 'infinite', with whole numbers from 1"
        ) from None


def _periodic(value: Any) -> bool | tuple[bool, ...]:
    flags = [str(flag).lower() for flag in (value if isinstance(value, list | tuple) else [value])]
    if not flags or set(flags) - {"true", "false"}:
        raise ValueError("it must be true, false, or one of them for each direction")
    return flags[0] == "true" if len(flags) == 1 else tuple(flag == "true" for flag in flags)


_AsGiven = PlainSerializer(lambda value: value)
Coefficient = Annotated[float | tuple[float, ...], PlainValidator(_coefficient), _AsGiven]


class ModelSpec(Table):
    """The [model] table: a Hamiltonian on a lattice. docs/spec.md has each model's formula.

    Parameters
    ----------
    name : {"mixed_field_ising", "transverse_field_ising", "xxz", "custom"}
    lattice : {"chain", "square", "heavy_hex", "graph"}
    size : int, pair of int, or "infinite"
        The sites of a chain, or the rows and columns. Sites are numbered from 0, row by row.
    periodic : bool, or one for each direction
    edges : sequence of pairs, optional
        A graph's bonds, between sites numbered from 0.
    free_spins : bool, optional
        True says that the sites which `edges` skips are meant, so that they draw no warning.
    operators : {"spin", "pauli"}
        Whether a letter stands for S = Pauli/2, or for the Pauli matrix.
    J, g, h, delta : float or sequence, optional
        A named model's parameters: one value, or one for each site or bond.
    terms : mapping, optional
        A custom model's coefficients, by pattern ("zz") or by sites ("Z0 Z2").

    Examples
    --------
    >>> ModelSpec(name="custom", size=6, terms={"zz": 1.0, "x": 0.6, "Z0 Z2": 0.1}).size
    (6,)
    """

    prefix: ClassVar[str] = "model."

    name: Annotated[
        Literal["mixed_field_ising", "transverse_field_ising", "xxz", "custom"], Name
    ] = "mixed_field_ising"
    lattice: Annotated[Literal["chain", "square", "heavy_hex", "graph"], Name] = "chain"
    size: Annotated[tuple[int, ...] | str | None, PlainValidator(_size), _AsGiven] = None
    periodic: Annotated[bool | tuple[bool, ...], PlainValidator(_periodic), _AsGiven] = False
    edges: tuple[tuple[Integer, Integer], ...] | None = None
    free_spins: bool | None = None
    operators: Annotated[Literal["spin", "pauli"], Name] = "spin"
    J: Coefficient | None = None
    g: Coefficient | None = None
    h: Coefficient | None = None
    delta: Coefficient | None = None
    terms: dict[str, Coefficient] | None = None

    @classmethod
    def from_sparse_pauli_op(cls, operator: Any, **lattice: Any) -> Self:
        """Make the model of a Qiskit operator, with qubit i on site i.

        Parameters
        ----------
        operator : qiskit.quantum_info.SparsePauliOp
            With real coefficients.
        **lattice
            The keys `lattice`, `size`, `periodic` and `edges`. Left out, the lattice is the chain
            or ring on which every term is contiguous, or else the graph that the terms draw.

        Returns
        -------
        ModelSpec

        Examples
        --------
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> ModelSpec.from_sparse_pauli_op(SparsePauliOp(["IZZ", "XII"], [1, 0.5])).terms
        {'Z0 Z1': 1.0, 'X2': 0.5}
        """
        sites = operator.num_qubits
        terms: dict[str, Any] = {}
        supports = []
        for letters, qubits, value in operator.to_sparse_list():
            factors = sorted(zip(qubits, letters, strict=True))
            label = " ".join(f"{letter}{qubit}" for qubit, letter in factors) or "constant"
            terms[label] = terms.get(label, 0) + value
            supports.append(sorted(qubits))
        keys = {"size": [sites]} | (lattice or _guess_lattice(supports, sites))
        model = cls(name="custom", operators="pauli", terms=terms, **keys)  # type: ignore[arg-type]
        if (found := build_lattice(model).sites) != sites:
            raise InputError(
                f"The operator has {sites} qubits and the lattice {found} sites. Change size."
            )
        return model

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        allowed = NAMED_MODELS.get(self.name, ["terms"])
        for key in ("J", "g", "h", "delta", "terms"):
            if getattr(self, key) is not None and key not in allowed:
                raise InputError(
                    f"model.{key} does not belong to the model '{self.name}', which takes "
                    f"{', '.join(allowed)}. Remove it, or change model.name."
                )
        if self.name == "custom" and not self.terms:
            raise InputError("A custom model needs model.terms, such as { zz = 1.0, x = 0.6 }.")
        return self

    @model_validator(mode="after")
    def _check_lattice(self) -> Self:
        if (self.edges is None) == (self.lattice == "graph"):
            raise InputError(
                "model.edges and model.lattice = 'graph' go together. Give both, or neither."
            )
        if self.size == "infinite":
            return self._check_infinite()
        sides = 2 if self.lattice in ("square", "heavy_hex") else 1
        if len(self.size or ()) != sides and not (self.size is None and self.edges):
            form = "[rows, columns]" if sides == 2 else "[sites]"
            raise InputError(f"A {self.lattice} lattice needs model.size = {form}.")
        if math.prod(shape_of(self)) * (5 if self.lattice == "heavy_hex" else 1) > MAX_SITES:
            raise InputError(
                f"The lattice has more than {MAX_SITES:,} sites, past what fits in time and "
                "memory. Lower model.size."
            )
        if isinstance(self.periodic, tuple) and len(self.periodic) != sides:
            raise InputError(f"model.periodic needs one entry, or as many as model.size ({sides}).")
        if self.lattice in ("graph", "heavy_hex") and np.any(self.periodic):
            raise InputError(
                "model.periodic applies to chains and square lattices. For other closed lattices, "
                "use model.lattice = 'graph' and list the wrapping bonds in model.edges."
            )
        return self

    def _check_infinite(self) -> Self:
        if self.lattice not in ("chain", "square"):
            raise InputError("Only chains and square lattices can be infinite. Give model.size.")
        table = self.terms or parameters_of(self)
        if any(isinstance(v, tuple) or re.search(r"\d|(?i:constant)", k) for k, v in table.items()):
            raise InputError(
                "An infinite lattice is uniform: it takes no lists of coefficients, no terms on "
                "named sites and no constant. Remove them, or give a finite model.size."
            )
        if any(len(key.strip()) > 3 for key in self.terms or ()):
            raise InputError("An infinite chain takes terms of up to 3 sites. Use a long ring.")
        return self


def shape_of(model: ModelSpec) -> Any:
    return model.size or (1 + max(0, *(max(edge) for edge in model.edges or [(0, 0)])),)


def parameters_of(model: ModelSpec) -> Mapping[str, Any]:
    """A named model's parameters, with the paper's values for those left out."""
    return {
        key: default if getattr(model, key) is None else getattr(model, key)
        for key, default in NAMED_MODELS.get(model.name, {}).items()
    }


def free_spin_warnings(model: ModelSpec) -> list[str]:
    """A number that the edges skip is a spin with no bond, unless a term names it: seldom meant."""
    if not model.edges or model.free_spins:
        return []
    used = {site for edge in model.edges for site in edge}
    named = {int(site) for key in model.terms or () for site in re.findall("[0-9]+", key)}
    skipped = sorted(set(range(max(used))) - used - named)
    if not skipped:
        return []
    listed = ", ".join(map(str, skipped[:_SITES_LISTED])) + ", ..." * (len(skipped) > _SITES_LISTED)
    remedy = "subtract 1 from every number" if skipped == [0] else "close the gaps in the numbering"
    return [
        f"model.edges skips the site(s) {listed}, so the model has {len(skipped)} free spin(s) "
        f"with no bond, which count in every value per site. Sites are numbered from 0: {remedy}, "
        "or set model.free_spins = true if they are meant."
    ]


def build_lattice(model: ModelSpec, radius: int = 1) -> Lattice:
    shape = shape_of(model)
    if shape == "infinite":
        return infinite(model.lattice, radius)
    if model.edges is not None:
        return graph(model.edges, shape[0])
    if model.lattice == "heavy_hex":
        return heavy_hex(*shape)
    return grid(shape, np.broadcast_to(model.periodic, len(shape)).tolist())


def build_model(model: ModelSpec, radius: int = 1) -> Hamiltonian:
    table = model.terms or named_terms(model.name, parameters_of(model))
    return build_hamiltonian(build_lattice(model, radius), table, model.operators == "spin")


def _guess_lattice(supports: list[list[int]], sites: int) -> dict[str, Any]:
    supports = [qubits for qubits in supports if len(qubits) > 1]
    if all(qubits[-1] - qubits[0] < len(qubits) for qubits in supports):
        return {"lattice": "chain"}
    if all(sum((q + 1) % sites not in qubits for q in qubits) <= 1 for qubits in supports):
        return {"lattice": "chain", "periodic": True}
    edges = sorted({edge for qubits in supports for edge in pairwise(qubits)})
    return {"lattice": "graph", "edges": edges}
