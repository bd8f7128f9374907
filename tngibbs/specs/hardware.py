"""The [compile] and [noise] tables."""

import os
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainSerializer, PlainValidator

from tngibbs.specs.tables import AsPath, Integer, Name, Real, Table


def _device(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value).strip()
    if not hasattr(value, "target"):
        raise ValueError("it must be 'ladder', a Qiskit backend or its name, or a file")
    return value


class CompileSpec(Table):
    """The [compile] table: how gadgets become gates. With it, a run simulates those gates.

    Parameters
    ----------
    method : {"variational", "paper", "exact"}
    cz : int, optional
        The most CZ gates in one gadget, 12 if left out. "exact" takes what it needs.
    device : str, Path or Qiskit backend
        "ladder", a backend or the name of a fake one, or a coupling-map file.
    circuits : int
        How many random circuits to emit.
    starts, iterations : int, optional
        The optimizer's effort.
    thermal_weight : float
        For "variational", the extra weight of errors on the thermal state.
    diamond : bool
        Also find each gadget's diamond distance, which needs the `sdp` extra.
    store : str or Path, optional
        The folder of compiled gadgets. Left out, it is in the user's cache.
    seed : int
        For the compiler and the layout.

    Examples
    --------
    >>> CompileSpec(cz=20, thermal_weight=100).device
    'ladder'
    """

    prefix: ClassVar[str] = "compile."

    method: Annotated[Literal["variational", "paper", "exact"], Name] = "variational"
    cz: Integer | None = Field(default=None, ge=1, le=1000)
    device: Annotated[
        Any, PlainValidator(_device), PlainSerializer(lambda d: getattr(d, "name", d))
    ] = "ladder"
    circuits: Integer = Field(default=100, ge=1, le=10**6)
    starts: Integer | None = Field(default=None, ge=1, le=1000)
    iterations: Integer | None = Field(default=None, ge=1, le=10**7)
    thermal_weight: Real = Field(default=10.0, ge=0, le=1e9)
    diamond: bool = False
    store: Annotated[str | None, AsPath] = None
    seed: Integer = Field(default=0, ge=0, lt=2**63)


class NoiseSpec(Table):
    """The [noise] table: errors of the compiled gates. It needs a [compile] table.

    Parameters
    ----------
    p : float
        The depolarizing rate of a CZ. A rotation has p/10.
    reset : float
        The chance that a reset leaves the ancilla in 1.
    readout : float
        The chance that a measured bit is flipped.

    Examples
    --------
    >>> NoiseSpec(p=1e-3).readout
    0.0
    """

    prefix: ClassVar[str] = "noise."

    p: Real = Field(default=0.0, ge=0, le=15 / 16)
    reset: Real = Field(default=0.0, ge=0, le=0.5)
    readout: Real = Field(default=0.0, ge=0, le=0.5)
