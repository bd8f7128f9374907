"""Where a simulation starts, when that is not the spec's product state."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tngibbs.engines.base import Engine
from tngibbs.engines.choice import PEPS
from tngibbs.engines.dense import DenseState
from tngibbs.engines.ensemble import EnsembleState, Preparation
from tngibbs.engines.trajectories import MixedStart, ProductStart
from tngibbs.errors import ComputationError, InputError
from tngibbs.machine.memory import require_memory
from tngibbs.models.lattice import Lattice
from tngibbs.models.paulis import density_matrix
from tngibbs.models.state import State
from tngibbs.simulation.result import Result
from tngibbs.specs.spec import Spec

if TYPE_CHECKING:
    from tngibbs.engines.importing.operator import PauliOperator

_MOST_NEGATIVE = 1e-2  # a true state that has been truncated stays well within this
_MOST_SITES_DRAWN = 13  # for trajectories from a density matrix, which has to be diagonalized


def into_spec(spec: Spec, initial: Any) -> tuple[Spec, Any]:
    """Write into the spec what it can say of `initial`, and return the rest, or None."""
    if initial is None:
        return spec, None
    blank = spec.updated({"protocol.initial": "mixed", "protocol.initial_state": None})
    if isinstance(initial, os.PathLike) or (isinstance(initial, str) and _is_a_path(initial)):
        return blank.updated({"protocol.initial_state": initial}), None
    if isinstance(initial, str) or _are_bloch_vectors(initial):
        return blank.updated({"protocol.initial": initial}), None
    if isinstance(initial, Result):
        if initial.state is None:
            raise InputError(
                "This result holds no state: it was loaded from a file, or its engine was "
                "trajectories. Give the folder of its run, or a Simulation's state."
            )
        return blank, initial.state
    return blank, initial


def _is_a_path(text: str) -> bool:
    return bool(text) and (os.path.isdir(text) or Path(text).name != text)


def _are_bloch_vectors(initial: Any) -> bool:
    try:
        return isinstance(initial, list | tuple | np.ndarray) and np.shape(initial)[-1:] == (3,)
    except ValueError:  # ragged
        return False


def engine_of(initial: Any) -> str | None:
    """The engine that made a starting state, or "other" if it is a density operator."""
    return None if initial is None else getattr(initial, "sampled_by", "other")


def check_lattice(source: Lattice, lattice: Lattice, what: str) -> None:
    if not source.has_the_bonds_of(lattice):
        raise InputError(
            f"{what} belongs to {source.describe()}, and the model is on another lattice: "
            f"{lattice.describe()}. Give [model] the lattice, size and periodic of that state."
        )
    ours, theirs = len(lattice.cell_neighbours), len(source.cell_neighbours)
    if ours != theirs:
        raise InputError(
            f"{what} has a unit cell of {theirs} sites, and these patches need {ours}. Keep its "
            "sampler.radius and sampler.patch, or use a long finite chain."
        )


def as_operator(initial: Any, lattice: Lattice) -> "PauliOperator":
    """From a `State`, a quimb network or a density matrix."""
    from tngibbs.engines.importing.operator import PauliOperator
    from tngibbs.engines.importing.reading import read_operator

    if isinstance(initial, State):
        check_lattice(initial.lattice, lattice, "The starting state")
    if (engine := engine_of(initial)) in ("trajectories", PEPS):
        raise InputError(
            "The starting state is a sample of trajectories, whose scatter another engine would "
            f"report no error bar for. Use engine.name = '{engine}'."
        )
    if isinstance(initial, DenseState):
        return PauliOperator(lattice, initial.tensor)
    return read_operator(initial.to_quimb() if isinstance(initial, State) else initial, lattice)


def load_operator(engine: Engine, operator: "PauliOperator") -> float:
    """Start the engine from it, if it is a state. Returns the weight per site that was lost."""
    try:
        lost = engine.load(operator)
        negativity = engine.state().negativity()
    except ComputationError:
        negativity = np.inf
    _check_positive(negativity)
    return lost


def _check_positive(negativity: float) -> None:
    if not negativity <= _MOST_NEGATIVE:
        fault = "its trace vanishes"
        if negativity < 1 / _MOST_NEGATIVE:
            fault = f"it, or a part of it, has the eigenvalue {-negativity:.2g}"
        raise InputError(
            f"The starting operator is not a density operator: {fault}. Give a positive operator. "
            "If it is one, it does not survive truncation: raise engine.max_bond."
        )


def _within_the_bloch_ball(bloch: np.ndarray, lost: float) -> tuple[np.ndarray, float]:
    lengths = np.linalg.norm(bloch, axis=1, keepdims=True)
    negativity = max(0.0, (lengths.max() - 1) / 2)
    _check_positive(negativity)
    return bloch / np.maximum(lengths, 1), lost + negativity**2


def as_peps_start(initial: Any, lattice: Lattice, samples: int | None) -> tuple[Any, float]:
    """Earlier PEPS trajectories or a product state's Bloch vectors, and the weight left out."""
    if engine_of(initial) == PEPS:
        check_lattice(initial.lattice, lattice, "The starting state")
        if samples and samples > initial.samples:
            raise InputError(
                f"The starting state has {initial.samples} trajectories, and engine.samples asks "
                f"for {samples}. Lower it, or leave it out."
            )
        return initial, 0.0
    if product := as_operator(initial, lattice).bloch_vectors():
        return _within_the_bloch_ball(*product)
    raise InputError(
        "PEPS trajectories cannot be drawn from a correlated density operator. Start from a "
        "product state or from earlier PEPS trajectories, or use engine.name = 'mpo' or 'pepo'."
    )


def as_preparation(initial: Any, lattice: Lattice, seed: int) -> tuple[Preparation, float]:
    """How to draw trajectories from a state, and the weight that this leaves out."""
    if isinstance(initial, EnsembleState):
        check_lattice(initial.lattice, lattice, "The starting state")
        return initial.preparation, 0.0
    operator = as_operator(initial, lattice)
    if product := operator.bloch_vectors():
        bloch, lost = _within_the_bloch_ball(*product)
        return Preparation(ProductStart(bloch), seed), lost

    if lattice.sites > _MOST_SITES_DRAWN:
        raise InputError(
            f"Trajectories are drawn from a correlated state of up to {_MOST_SITES_DRAWN} sites, "
            f"not {lattice.sites}. Start from a product state or from earlier trajectories, or use "
            "engine.name = 'mpo' or 'pepo'."
        )
    require_memory({"Start from a product state.": 120.0 * 4**lattice.sites})
    values, lost = operator.to_dense()
    matrix = density_matrix(values)
    chances, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    negativity = -float(chances[chances < 0].sum())
    _check_positive(negativity)
    return Preparation(MixedStart(np.maximum(chances, 0), vectors.T), seed), lost + negativity**2
