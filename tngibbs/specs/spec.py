"""The spec: everything that defines a run, as typed and immutable tables."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter

from tngibbs.errors import InputError, suggest
from tngibbs.sampler.envelopes import ENVELOPE_NAMES, Envelope
from tngibbs.specs.baseline import BaselineSpec
from tngibbs.specs.couplings import Coupling, read_coupling
from tngibbs.specs.model import ModelSpec
from tngibbs.specs.tables import Integer, Name, OneOrMore, Real, Table, canonical

MAX_STEPS = 10_000_000


def _envelope(value: Any) -> Envelope:
    if callable(value) or canonical(value) in ENVELOPE_NAMES:
        return canonical(value)
    raise InputError(
        f"sampler.envelope = {value!r:.60} is unknown. {suggest(str(value), ENVELOPE_NAMES)} "
        "From Python it may also be a function q(nu)."
    )


def _envelope_name(value: Envelope) -> str:
    return value if isinstance(value, str) else f"callable:{getattr(value, '__name__', 'q')}"


def _initial(value: Any) -> str | tuple[tuple[float, float, float], ...]:
    if isinstance(value, str):
        return value.strip().lower()
    try:
        vectors = [value] if value and isinstance(value[0], int | float) else value
        return TypeAdapter(
            tuple[tuple[float, float, float], ...], config={"allow_inf_nan": False}
        ).validate_python(vectors)
    except (TypeError, ValueError, KeyError):
        raise ValueError(
            "it must be a name such as 'up', a quoted pattern such as '01', or Bloch vectors"
        ) from None


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class SamplerSpec(Table):
    """The [sampler] table: the jump operators L_ij = q(ν) exp(−βν/4) A_ij on each patch.

    Parameters
    ----------
    beta : float
        The inverse temperature.
    radius : int
        The graph radius of the patches. 0 is a single site.
    envelope : str or callable
        q(ν): "gaussian", "flat", "metropolis", "fixed_gaussian", or a function with
        q(−ν) = q(ν)*.
    normalize : bool
        Rescale the jumps to the norm that the Gaussian envelope gives.
    couplings : sequence
        The Hermitian operators A on a patch's centre: letters, Pauli weights such as
        {"x": 1, "z": 1}, or 2 × 2 matrices.

    Examples
    --------
    >>> SamplerSpec(beta=3, envelope="metropolis").couplings
    ('X', 'Y', 'Z')
    """

    prefix: ClassVar[str] = "sampler."

    beta: Real = Field(default=1.0, ge=0, le=1e12)
    radius: Integer = Field(default=1, ge=0, le=10**9)
    envelope: Annotated[Envelope, PlainValidator(_envelope), PlainSerializer(_envelope_name)] = (
        "gaussian"
    )
    normalize: bool = False
    couplings: Annotated[
        tuple[
            Annotated[Coupling, PlainValidator(read_coupling), PlainSerializer(lambda c: c)], ...
        ],
        OneOrMore,
    ] = Field(default=("X", "Y", "Z"), min_length=1, max_length=16)


class ProtocolSpec(Table):
    """The [protocol] table: how the jumps become steps, and where they start.

    Parameters
    ----------
    channel : {"balanced", "dilation", "exponential"}
        The gadget. "dilation" is the paper's.
    jumps : {"average", "all", "random"}
        At each site a step takes the mean over the couplings, all in turn, or one at random.
    tau : float, optional
        The length of a step. Left out, it is a safe one for the channel.
    steps : int, optional
        Left out, a run goes on until the energy has settled.
    tolerance : float
        Without `steps`, the change in the energy density that may remain.
    max_steps : int
        Without `steps`, when to give up, with a warning.
    order : {"sweep", "layers"}, optional
        Site by site, or in groups of disjoint patches.
    initial : str or sequence
        A product state: a name such as "up", a pattern such as "01", or Bloch vectors.
    initial_state : str or Path, optional
        The folder of an earlier run on the same lattice, to start from its state instead.
    seed : int
        For random jumps, circuits and trajectories.

    Examples
    --------
    The paper's protocol:

    >>> ProtocolSpec(channel="dilation", tau=0.1, steps=100).jumps
    'average'
    """

    prefix: ClassVar[str] = "protocol."

    channel: Annotated[Literal["balanced", "dilation", "exponential"], Name] = "balanced"
    jumps: Annotated[Literal["average", "all", "random"], Name] = "average"
    tau: Real | None = Field(default=None, gt=0)
    steps: Integer | None = Field(default=None, ge=0, le=MAX_STEPS)
    tolerance: Real = Field(default=1e-7, gt=0)
    max_steps: Integer = Field(default=2000, ge=1, le=MAX_STEPS)
    order: Annotated[Literal["sweep", "layers"] | None, Name] = None
    initial: Annotated[
        str | tuple[tuple[float, float, float], ...],
        PlainValidator(_initial),
        PlainSerializer(lambda state: state),
    ] = "mixed"
    initial_state: Annotated[str | None, BeforeValidator(_path)] = Field(default=None, min_length=1)
    seed: Integer = Field(default=0, ge=0, lt=2**63)


EngineName = Literal["auto", "dense", "mpo", "pepo", "trajectories", "peps_trajectories"]


class EngineSpec(Table):
    """The [engine] table: the simulator and its accuracy. docs/engines.md compares them.

    Parameters
    ----------
    name : {"auto", "dense", "mpo", "pepo", "trajectories", "peps_trajectories"}
    update : {"fused", "quimb"}
        How an MPO or a PEPO takes a gate: by our kernels, or by quimb's own slower methods.
    max_bond : int, optional
        The largest bond dimension. Left out, it is 32 for an MPO, 4 for a PEPO and 3 for a PEPS.
    cutoff : float
        Singular values below this share of the largest are dropped.
    boundary_bond : int
        For a PEPO, the bond dimension of the environments.
    gate_cutoff : float
        For a PEPO, the share of a gate's effect that its decomposition may drop.
    bond_check : bool
        For a PEPO or a PEPS, also run at a lower bond dimension, and report the drift.
    samples : int, optional
        The number of trajectories. Giving it makes "auto" choose them. Left out, it is 1000 for
        state vectors, and 16 to 256 for PEPS.
    precision : float, optional
        For PEPS trajectories, the standard error wanted in the energy density.
    plaquettes : bool, optional
        For PEPS trajectories, whether loops enter the outcomes' probabilities. Left out, they do
        where the gates entangle enough for it to matter.
    batch : int, optional
        How many trajectories are evolved together. It changes no random number.

    Examples
    --------
    >>> EngineSpec(name="mpo", max_bond=64).update
    'fused'
    """

    prefix: ClassVar[str] = "engine."

    name: Annotated[EngineName, Name] = "auto"
    update: Annotated[Literal["fused", "quimb"], Name] = "fused"
    max_bond: Integer | None = Field(default=None, ge=1, le=10**6)
    cutoff: Real = Field(default=1e-8, ge=0, lt=1)
    boundary_bond: Integer = Field(default=16, ge=2, le=1024)
    gate_cutoff: Real = Field(default=1e-4, ge=0, lt=1)
    bond_check: bool = True
    samples: Integer | None = Field(default=None, ge=2, le=10**7)
    precision: Real | None = Field(default=None, gt=0)
    plaquettes: bool | None = None
    batch: Integer | None = Field(default=None, ge=1, le=10**6)


Observable = Literal["energy_density", "specific_heat", "magnetization", "correlator", "profile"]


class MeasureSpec(Table):
    """The [measure] table: what a result reports. The energy density is always there.

    Parameters
    ----------
    observables : sequence of str
        Of "energy_density", "specific_heat", "magnetization", "correlator" and "profile".
    paulis : sequence of str
        Pauli strings, such as "Z3 Z4".
    exact : bool, optional
        Add the Gibbs values by exact diagonalization. Left out, that is done up to 12 sites.

    Examples
    --------
    >>> MeasureSpec(observables="specific_heat", paulis=["Z0 Z1"]).observables
    ('specific_heat',)
    """

    prefix: ClassVar[str] = "measure."

    observables: Annotated[tuple[Annotated[Observable, Name], ...], OneOrMore] = ("energy_density",)
    paulis: Annotated[tuple[str, ...], OneOrMore] = ()
    exact: bool | None = None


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
    store: Annotated[str | None, BeforeValidator(_path)] = None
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


class Spec(Table):
    """A whole job, immutable. Each table may be given as its class or as a dict.

    Parameters
    ----------
    model : ModelSpec
        The only table that is required.
    sampler : SamplerSpec
    protocol : ProtocolSpec
    engine : EngineSpec
    measure : MeasureSpec
    compile : CompileSpec, optional
    noise : NoiseSpec, optional
    baseline : BaselineSpec, optional

    Raises
    ------
    InputError
        For an unknown key or a value that is not allowed, with the remedy.

    Examples
    --------
    >>> spec = Spec(model=ModelSpec(size=100), sampler={"beta": 2.0})
    >>> spec.updated({"sampler.radius": 2}).sampler.radius
    2
    """

    model: ModelSpec
    sampler: SamplerSpec = SamplerSpec()
    protocol: ProtocolSpec = ProtocolSpec()
    engine: EngineSpec = EngineSpec()
    measure: MeasureSpec = MeasureSpec()
    compile: CompileSpec | None = None
    noise: NoiseSpec | None = None
    baseline: BaselineSpec | None = None

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Make a copy with some values replaced.

        Parameters
        ----------
        changes : mapping
            The new values, named as on the command line: {"sampler.beta": 3}.

        Returns
        -------
        Spec
        """
        tables = {
            name: {key: getattr(table, key) for key in table.model_fields_set}
            for name, table in self
            if table is not None
        }
        return type(self)(**with_changes(tables, changes))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, which `Spec(**...)` takes back."""
        return self.model_dump(mode="json", exclude_none=True)


def checked(spec: Any) -> Spec:
    """What a public function was given, if that is a spec."""
    if not isinstance(spec, Spec):
        raise InputError(
            f"A tngibbs.Spec is needed, not {spec!r:.60}. Use tngibbs.load_spec(path) for a file, "
            "or tngibbs.Spec(**tables) for a dict."
        )
    return spec


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Nested tables with each dotted key of `changes` set."""
    result = dict(tables)
    for dotted, value in changes.items():
        if "." not in dotted:
            raise InputError(f"'{dotted}' must name a table and a key, as in sampler.beta.")
        _assign(result, dotted.split("."), value, dotted)
    return result


def _assign(table: dict[str, Any], path: list[str], value: Any, dotted: str) -> None:
    key = next((key for key in table if canonical(key) == canonical(path[0])), path[0].strip())
    if len(path) == 1:
        table[key] = value
        return
    inner = table.get(key) or {}
    if not isinstance(inner, Mapping) or len(path) > 3:
        raise InputError(f"Cannot set '{dotted:.60}': {key} holds no such table.")
    table[key] = dict(inner)
    _assign(table[key], path[1:], value, dotted)
