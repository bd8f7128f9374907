"""One suite for all the engines, against plain density matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import oracle

EXACT_ENGINES = {
    "dense": {"name": "dense"},
    "mpo": {"name": "mpo", "max_bond": 256, "cutoff": 1e-13},
    "mpo-gram": {"name": "mpo", "max_bond": 256},
}
TOLERANCE = {"dense": 1e-12, "mpo": 1e-10, "mpo-gram": 2e-6}
LATTICES = {
    "one-site": {"size": 1},
    "two-ring": {"size": 2, "periodic": True},
    "chain": {"size": 5},
    "ring": {"size": 5, "periodic": True},
    "ladder": {"lattice": "square", "size": [2, 3]},
    "graph": {"lattice": "graph", "size": 6, "edges": [[3, 0], [0, 1], [1, 3], [4, 1], [2, 4]]},
}
EVERYTHING = {"observables": ["specific_heat", "magnetization", "correlator"]}
every_engine = pytest.mark.parametrize("engine", EXACT_ENGINES)


def check(engine, **tables):
    """Run an engine, and compare all that it reports with the oracle's density matrix."""
    result = oracle.simulate(engine=EXACT_ENGINES[engine], measure=EVERYTHING, **tables)
    plan = oracle.plan_of(**tables)
    n, h = plan.hamiltonian.sites, oracle.matrix_of(plan.hamiltonian)
    rho = oracle.evolve(plan.protocol(), oracle.product_state(plan.bloch), plan.spec.protocol.steps)

    def mean(operator):
        return np.trace(rho @ operator).real

    def close(value, expected):
        assert np.abs(np.subtract(value, expected)).max() < TOLERANCE[engine]

    close(result.final["energy_density"], mean(h) / n)
    close(result.history["energy_density"][-1], mean(h) / n)
    close(
        result.final["specific_heat"], plan.spec.sampler.beta**2 * (mean(h @ h) - mean(h) ** 2) / n
    )
    spins = {p: [oracle.pauli(f"{p.upper()}{site}", n) / 2 for site in range(n)] for p in "xyz"}
    for axis in "xyz":
        close(result.final["magnetization"][axis], mean(sum(spins[axis])) / n)
    a = spins["z"][result.final["correlator"]["origin"]]
    close(
        result.final["correlator"]["value"], [mean(a @ b) - mean(a) * mean(b) for b in spins["z"]]
    )
    for sites in ([n - 1, 0, 2][: min(n, 3) if n > 3 else 1], [0]):
        close(result.state.reduced_density_matrix(sites), oracle.reduced(rho, sites))
    close(result.state.to_quimb().to_dense(), rho)
    return result, rho


@every_engine
@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("order", ["sweep", "layers"])
def test_lattices(engine, lattice, order):
    check(
        engine,
        model=oracle.CHIRAL | LATTICES[lattice],
        sampler={"beta": 1.5},
        protocol={"steps": 2, "order": order, "initial": [0.6, 0, 0.8]},
    )


@every_engine
@pytest.mark.parametrize("channel", ["exponential", "dilation", "balanced"])
@pytest.mark.parametrize("jumps", ["all", "average", "random"])
def test_protocols(engine, channel, jumps):
    protocol = {"channel": channel, "jumps": jumps, "steps": 3, "initial": "0+r1", "seed": 5}
    check(engine, model=oracle.CHIRAL | {"size": 4}, protocol=protocol)


@every_engine
@pytest.mark.parametrize("model", [{}, oracle.CHIRAL])
@pytest.mark.parametrize(
    ("radius", "periodic", "channel"),
    [
        (0, False, "balanced"),
        (2, True, "balanced"),
        (3, True, "dilation"),
        (3, True, "exponential"),
    ],
)
def test_radii(engine, model, radius, periodic, channel):
    check(
        engine,
        model=model | {"size": 7 if radius == 3 else 6, "periodic": periodic},
        sampler={"radius": radius},
        protocol={"steps": 1, "channel": channel, "initial": [0, 0.6, 0.8]},
    )


@every_engine
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), periodic=st.booleans())
def test_random_disordered_three_site_models(engine, seed, periodic):
    generator = np.random.default_rng(seed)
    terms = {
        "".join(generator.choice(list("xyz"), length)): generator.normal(size=count).tolist()
        for length in (1, 1, 2, 2, 3)
        for count in [5 if periodic else 6 - length]
    }
    check(
        engine,
        model={"name": "custom", "size": 5, "periodic": periodic, "terms": terms | {"constant": 2}},
        sampler={"couplings": ["Y", {"x": 0.6, "z": 0.8}]},
        protocol={"steps": 2},
    )


@every_engine
def test_any_local_operator(engine):
    result, rho = check(engine, model=oracle.CHIRAL | {"size": 5}, protocol={"steps": 2})
    operator = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    expected = np.trace(rho @ oracle.embed(operator, [3, 1], 5))
    assert result.state.expectation(operator, [3, 1]) == pytest.approx(expected, abs=1e-6)
    expected = np.trace(rho @ oracle.pauli("Z0 X1 Y2 Z4", 5))
    assert result.state.expectation("Z4 Z0 X1 Y2") == pytest.approx(expected, abs=1e-6)


@every_engine
def test_the_whole_system_as_patch_reaches_the_gibbs_state(engine):
    result = oracle.simulate(
        model=oracle.CHIRAL | {"size": 4},
        sampler={"beta": 2.0, "radius": 100},
        protocol={"steps": 80},
        engine=EXACT_ENGINES[engine],
        measure=EVERYTHING | {"exact": True, "paulis": ["X0 Y1"]},
    )
    rho = oracle.gibbs(oracle.matrix_of(oracle.plan_of(model=result.spec["model"]).hamiltonian), 2)
    assert np.abs(result.state.reduced_density_matrix(range(4)) - rho).max() < 1e-8
    for key in ("energy_density", "specific_heat", "magnetization", "paulis"):
        assert result.gibbs[key] == pytest.approx(result.final[key], abs=1e-8)
