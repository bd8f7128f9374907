"""Run tuned gadgets on a system that did not train them, against its exact Gibbs state.

This goes through the dense engine and the sampler's own protocol, and so not through the trainer.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count, islice
from typing import Any

import numpy as np

from tngibbs.engines.base import EngineSettings
from tngibbs.engines.dense import DenseEngine
from tngibbs.models.lattice import Lattice
from tngibbs.sampler.patches import Covering, PatchTerms, cover
from tngibbs.sampler.protocol import kraus_protocol
from tngibbs.tuning.systems import SmallSystem
from tngibbs.tuning.task import Task

POOR = 0.02
"""The error of a string on a site or a bond past which a run warns."""

_AGREEMENT = 0.05  # of the error: the two starts have met when they are this close
_NEGLIGIBLE = 1e-6
_MOST_STEPS = 250
_LAST_STEPS = 10  # the error is the worst of these, as one random circuit never stands still


def validate(
    task: Task, lattice: Lattice, kraus_of: Callable[[Sequence[PatchTerms]], list[np.ndarray]]
) -> dict[str, Any]:
    """The worst error of a string on a site or a bond, with these gadgets and with the untrained.

    The gadgets run from the Gibbs state and from a polarized one, until the two meet.
    """
    covering = cover(task.hamiltonian_on(lattice), 1)
    system = SmallSystem(covering.hamiltonian, ())
    is_local = system.reach <= 1
    gibbs = system.gibbs[is_local]

    def values(kraus: Sequence[np.ndarray], start: np.ndarray) -> Iterator[np.ndarray]:
        return (state[is_local] for state in _states(task, covering, kraus, start))

    tuned = kraus_of(covering.patches)
    errors: list[float] = []
    for near, far in zip(values(tuned, system.gibbs), values(tuned, system.polarized), strict=True):
        errors.append(float(np.abs(near - gibbs).max()))
        have_met = np.abs(near - far).max() <= max(_AGREEMENT * errors[-1], _NEGLIGIBLE)
        if have_met or len(errors) == _MOST_STEPS:
            break
    untrained = islice(values(task.balanced_gadgets(covering.patches), system.gibbs), len(errors))
    untrained_errors = [float(np.abs(state - gibbs).max()) for state in untrained]
    counted = _LAST_STEPS if task.jumps == "random" else 1
    return {
        "system": lattice.describe(),
        "error": max(errors[-counted:]),
        "untrained_error": max(untrained_errors[-counted:]),
        "steps": len(errors),
        "settled": bool(have_met),
    }


def _states(
    task: Task, covering: Covering, kraus: Sequence[np.ndarray], start: np.ndarray
) -> Iterator[np.ndarray]:
    lattice = covering.hamiltonian.lattice
    protocol = kraus_protocol(covering, kraus, jumps=task.jumps, tau=task.tau, order=task.order)
    engine = DenseEngine(EngineSettings(lattice, covering.largest), np.zeros((lattice.sites, 3)))
    engine.restore({"tensor": start.copy()})
    for index in count():
        engine.advance(protocol.step(index))
        yield engine.tensor


def validation_warnings(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    found = []
    worst = max(rows, key=lambda row: row["error"])
    if worst["error"] > POOR:
        found.append(
            f"The tuned gadgets are far from thermal: on {worst['system']}, a Pauli string on one "
            f"site or bond is off by {worst['error']:.2g}. Radius 1 is too small at this "
            "temperature. Lower sampler.beta, or use protocol.channel = 'balanced' with a larger "
            "sampler.radius where an engine takes it."
        )
    for row in rows:
        if row["error"] >= max(row["untrained_error"], _NEGLIGIBLE):
            found.append(
                f"Tuning gained nothing: on {row['system']}, the tuned gadgets' worst error is "
                f"{row['error']:.2g}, and that of the untrained ones {row['untrained_error']:.2g}. "
                "Use protocol.channel = 'balanced' with sampler.envelope = 'soft_metropolis', "
                "which keeps detailed balance."
            )
            break
    for row in rows:
        if not row["settled"]:
            found.append(
                f"The tuned gadgets could not be validated: on {row['system']}, two starting "
                f"states still differ after {row['steps']} steps, so the error of their fixed "
                f"point may be more than the {row['error']:.2g} seen. Check the run with `compare`."
            )
            break
    return found
