"""Whatever a spec holds, it ends in a result or in a clear refusal."""

import json
import math
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

import tngibbs
from tngibbs import ComputationError, InputError, Spec
from tngibbs.analysis.baseline import find_baseline
from tngibbs.simulation.forecast import forecast
from tngibbs.simulation.runner import complete
from tngibbs.specs.reading import example_text, parse_setting, parse_spec

SENSIBLE = {
    "model.name": ["xxz", "transverse_field_ising"],
    "model.size": [1, 2, 3, 5, "infinite"],
    "model.periodic": [True],
    "model.J": [0, -1, 1e-9, 30],
    "model.g": [0],
    "model.h": [0],
    "model.operators": ["pauli"],
    "sampler.beta": [0, 1e-9, 7, 1e4],
    "sampler.radius": [0, 2],
    "sampler.envelope": ["flat", "metropolis", "fixed_gaussian"],
    "sampler.normalize": [True],
    "sampler.couplings": ["Z", [{"x": 2, "i": 1}]],
    "protocol.channel": ["dilation", "exponential"],
    "protocol.jumps": ["all", "random"],
    "protocol.tau": [1e-9, 1, 50],
    "protocol.steps": [0, 1, None],
    "protocol.order": ["layers"],
    "protocol.initial": ["neel", "up", "r"],
    "engine.name": ["dense", "mpo", "pepo", "trajectories"],
    "engine.max_bond": [1, 2],
    "engine.cutoff": [0, 0.9],
    "engine.gate_cutoff": [0, 0.9],
    "measure.paulis": ["I0", "X0 Y2"],
}
LATTICES = [
    {},
    {"model.lattice": "square", "model.size": [2, 2]},
    {"model.lattice": "square", "model.size": [1, 3]},
    {"model.lattice": "graph", "model.edges": [[0, 2]]},
]
BASE = Spec(
    model={"size": 3},
    protocol={"steps": 2, "max_steps": 8},
    engine={"name": "dense", "samples": 4, "max_bond": 4},
    measure={"observables": ["specific_heat", "magnetization", "correlator", "profile"]},
)
KEYS = [
    f"{table}.{key}"
    for table in Spec.model_fields
    for key in getattr(tngibbs, f"{table.title()}Spec").model_fields
]
junk = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 4)
    | st.floats()
    | st.text(max_size=5)
    | st.just(10**30),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text("xyz01", max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(
    st.sampled_from(LATTICES),
    st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in SENSIBLE.items()}),
    st.data(),
)
def test_plausible_specs(lattice, changes, data):
    chosen = data.draw(st.sets(st.sampled_from(list(SENSIBLE)), min_size=8, max_size=14))
    with suppress(InputError, ComputationError):
        spec = BASE.updated({key: changes[key] for key in sorted(chosen & set(changes))} | lattice)
        result = complete(tngibbs.Simulation(spec))
        json.dumps(result.to_dict(), allow_nan=False)
        assert "energy density" in str(result)
        if result.gibbs:
            assert math.isclose(
                find_baseline(spec).final["energy_density"],
                result.gibbs["energy_density"],
                abs_tol=1e-9,
            )


@settings(max_examples=1500)
@given(st.sampled_from(KEYS), junk)
def test_any_value_for_any_key(key, value):
    with suppress(InputError):
        assert forecast(BASE.updated({key: value}))[0]["memory_bytes"] > 0


@settings(max_examples=300)
@given(st.integers(0, 1200), st.integers(0, 20), st.text(max_size=6))
def test_any_damage_to_the_text(start, length, inserted):
    text = example_text("chain")
    with suppress(InputError):
        assert parse_spec(text[:start] + inserted + text[start + length :]).model.name
    with suppress(InputError):
        assert BASE.updated(dict([parse_setting(f"sampler.beta={inserted}")])).sampler.beta >= 0
