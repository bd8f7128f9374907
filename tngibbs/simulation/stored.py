"""Stored states, opened for new measurements."""

import os
from pathlib import Path

import numpy as np

from tngibbs.engines.base import Engine, Setup
from tngibbs.engines.choice import engine_class
from tngibbs.errors import InputError
from tngibbs.models.state import State
from tngibbs.simulation.checkpoint import CHECKPOINT_FILE, read_checkpoint
from tngibbs.specs.model import ModelSpec, build_lattice


def load_state(folder: str | os.PathLike[str]) -> State:
    """The state in a run's checkpoint: the final one if it finished, without readout error."""
    spec, name, tree = read_checkpoint(Path(folder, CHECKPOINT_FILE))
    if name == "trajectories":
        raise InputError("Trajectories keep no state. Add to [measure], and run with --resume.")
    lattice = build_lattice(ModelSpec(**spec["model"]), spec["sampler"]["radius"])
    setup = Setup(lattice, patch=1, bond_check=False, boundary_bond=spec["engine"]["boundary_bond"])
    engine: Engine = engine_class(name, setup)(setup, np.zeros((lattice.sites, 3)))
    engine.restore(tree["engine"])
    return engine.state()
