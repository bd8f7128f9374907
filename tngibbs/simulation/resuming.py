"""Whether a checkpoint belongs to the run that is about to continue from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tngibbs.errors import InputError
from tngibbs.simulation.checkpoint import Checkpoint
from tngibbs.simulation.gibbs_sampler import GibbsSampler
from tngibbs.specs.engine import EngineSpec

_MAY_CHANGE = {
    "model.free_spins",
    "protocol.steps",
    "protocol.max_steps",
    "protocol.tolerance",
    "engine.batch",
    "engine.precision",
    "compile.store",
    "compile.circuits",
    "compile.diamond",
}
_FREE_TABLES = ("measure.", "baseline.")
_MAY_GROW = {"engine.max_bond", "engine.samples"}
_MAY_BE_ABSENT = {"engine.update": EngineSpec().update}  # from a checkpoint of format 1


def check_resumable(stored: Checkpoint, sampler: GibbsSampler, engine: str) -> None:
    if stored.engine != engine:
        raise InputError(
            f"The checkpoint belongs to a different spec: its engine was {stored.engine}, and is "
            f"now {engine}. Use another folder, or start anew with --overwrite."
        )
    old, new = _MAY_BE_ABSENT | _dotted(stored.spec), _dotted(sampler.spec.to_dict())
    for key in sorted((old.keys() | new.keys()) - _MAY_CHANGE):
        before, now = old.get(key), new.get(key)
        grown = key in _MAY_GROW and now and now > (before or 0)
        if before != now and not grown and not key.startswith(_FREE_TABLES):
            raise InputError(
                f"The checkpoint belongs to a different spec: {key} was {before!r:.60}, and is "
                f"now {now!r:.60}. Resuming can change the steps, the precision and [measure], "
                "and raise max_bond or samples. Use another folder for this spec; "
                "protocol.initial_state can start it from this one."
            )
    # A user's envelope is stored by name only, so the jumps themselves are compared too.
    rates = stored.tree["rates"]
    same_jumps = rates.shape == sampler.rates.shape and np.allclose(rates, sampler.rates, rtol=1e-9)
    if not same_jumps:
        raise InputError(
            "The checkpoint belongs to a different spec: its envelope function differs. "
            "Use another folder."
        )


def _dotted(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{table}.{key}": value for table, keys in spec.items() for key, value in keys.items()}
