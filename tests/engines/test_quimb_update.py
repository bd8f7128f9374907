"""The fused kernels against quimb's own methods, where both have to truncate."""

import subprocess
import sys

import numpy as np
import pytest

from tests import oracle
from tngibbs import InputError

HEISENBERG = {"name": "xxz", "delta": 1.0}
DISORDERED = {"name": "custom", "terms": {"zz": 1, "x": np.linspace(0.2, 1.4, 14), "xy": 0.3}}


def both_updates(**tables):
    engine = tables.pop("engine")
    return [oracle.simulate(**tables, engine=engine | {"update": u}) for u in ("fused", "quimb")]


@pytest.mark.parametrize(
    ("model", "radius", "bond"),
    [
        ({"size": 24}, 1, 8),
        (HEISENBERG | {"size": 16}, 1, 12),
        (DISORDERED | {"size": 14}, 1, 8),
        ({"size": 14, "periodic": True}, 1, 12),
        ({"size": 14}, 2, 6),
        ({"lattice": "square", "size": [2, 7]}, 1, 12),
    ],
    ids=["ising", "heisenberg", "disordered", "ring", "radius-2", "strip"],
)
def test_chains_agree_within_their_truncation_errors(model, radius, bond):
    fused, plain = both_updates(
        model=model,
        sampler={"beta": 2.0, "radius": radius},
        protocol={"steps": 3},
        engine={"name": "mpo", "max_bond": bond},
    )
    errors = [result.diagnostics["truncation_error"] for result in (fused, plain)]
    assert 1e-7 < min(errors) < max(errors) < 3 * min(errors)
    difference = fused.state.marginal([6, 7]) - plain.state.marginal([6, 7])
    assert 0 < np.abs(difference).max() < min(errors) / 2


@pytest.mark.parametrize(
    "model",
    [
        {"name": "transverse_field_ising", "J": -1, "g": 0.5, "lattice": "square", "size": [3, 3]},
        HEISENBERG | {"lattice": "square", "size": [2, 4]},
        {"lattice": "heavy_hex", "size": [1, 2]},
    ],
    ids=["ferromagnet", "heisenberg", "heavy-hex"],
)
def test_pepos_agree_within_their_drift_with_the_bond_dimension(model):
    fused, plain = both_updates(
        model=model,
        sampler={"beta": 0.7},
        protocol={"steps": 2},
        engine={"name": "pepo", "max_bond": 4, "gate_cutoff": 1e-3},
    )
    drifts = [result.diagnostics["bond_drift"]["energy_density"] for result in (fused, plain)]
    assert 0 < abs(fused.final["energy_density"] - plain.final["energy_density"]) < max(drifts)


def test_auto_takes_a_network_and_the_other_engines_refuse():
    tables = {"model": {"size": 4}, "protocol": {"steps": 1}}
    assert oracle.simulate(**tables, engine={"update": "quimb"}).engine == "mpo"
    with pytest.raises(InputError, match=r"is for the mpo and pepo engines.*engine.name = 'mpo'"):
        oracle.simulate(**tables, engine={"name": "dense", "update": "quimb"})
    with pytest.raises(InputError, match=r"finite lattices.*Use engine.update = 'fused'"):
        oracle.simulate(model={"size": "infinite"}, engine={"update": "quimb"})


def test_a_small_exact_run_does_not_wait_for_quimb_to_import():
    code = (
        "import sys, tngibbs; tngibbs.run(tngibbs.Spec(model={'size': 3}));"
        "print('quimb' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
