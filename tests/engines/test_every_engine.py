"""One suite for all the engines, against plain density matrices."""

from contextlib import nullcontext
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import oracle
from tngibbs import InputError

PEPO = {"name": "pepo", "max_bond": 16, "gate_cutoff": 0, "bond_check": False}
ENGINES = {
    "dense": {"name": "dense"},
    "mpo": {"name": "mpo", "max_bond": 256, "cutoff": 1e-13},
    "mpo-gram": {"name": "mpo", "max_bond": 256},
    "pepo": PEPO,
    "mpo-quimb": {"name": "mpo", "update": "quimb", "max_bond": 256, "cutoff": 1e-13},
    "pepo-quimb": PEPO | {"update": "quimb"},
    "trajectories": {"name": "trajectories", "samples": 2000},
    "peps": {"name": "peps_trajectories", "samples": 64, "max_bond": 2, "bond_check": False},
}
TOLERANCE = {"dense": 1e-12, "mpo": 1e-10, "mpo-gram": 2e-6, "pepo": 2e-5}
TOLERANCE |= {"mpo-quimb": 1e-10, "pepo-quimb": 3e-5}
LATTICES = {
    "one-site": {"size": 1},
    "two-ring": {"size": 2, "periodic": True},
    "chain": {"size": 5},
    "ring": {"size": 5, "periodic": True},
    "ladder": {"lattice": "square", "size": [2, 3]},
    "graph": {"lattice": "graph", "size": 6, "edges": [[3, 0], [0, 1], [1, 3], [4, 1], [2, 4]]},
}
EVERYTHING = {"observables": ["specific_heat", "magnetization", "correlator", "profile"]}
every_engine = pytest.mark.parametrize("engine", ENGINES)
with_a_state = pytest.mark.parametrize("engine", TOLERANCE)


def check(engine, tolerance=None, **tables):
    """Run an engine, and compare all that it reports with the oracle's density matrix."""
    result = oracle.simulate(engine=ENGINES[engine], measure=EVERYTHING, **tables)
    sampler = oracle.sampler_of(**tables)
    n, h = sampler.hamiltonian.sites, oracle.matrix_of(sampler.hamiltonian)
    rho = oracle.evolve(
        sampler.ideal_protocol, oracle.product_state(sampler.bloch), sampler.spec.protocol.steps
    )

    # With few samples, the square of a mean near 0 errs by more than its error bar shows.
    tolerance = tolerance or TOLERANCE.get(engine, 5e-3 if engine == "peps" else 1e-12)

    def mean(operator):
        return np.trace(rho @ operator).real

    def close(path, expected):
        """To the engine's tolerance, or within four standard errors."""
        value, error = (reduce(getitem, path, t) if t else 0 for t in (result.final, result.stderr))
        allowed = tolerance + 4 * np.array(error)
        assert (np.abs(np.subtract(value, expected)) < allowed).all(), path

    close(["energy_density"], mean(h) / n)
    assert result.history["energy_density"][-1] == pytest.approx(result.final["energy_density"])
    close(["specific_heat"], sampler.spec.sampler.beta**2 * (mean(h @ h) - mean(h) ** 2) / n)
    spins = {p: [oracle.pauli(f"{p.upper()}{site}", n) / 2 for site in range(n)] for p in "xyz"}
    for axis in "xyz":
        close(["magnetization", axis], mean(sum(spins[axis])) / n)
        close(["profile", axis], [mean(spin) for spin in spins[axis]])
    assert np.mean(result.final["profile"]["energy"]) == pytest.approx(
        result.final["energy_density"]
    )
    a = spins["z"][result.final["correlator"]["origin"]]
    close(["correlator", "value"], [mean(a @ b) - mean(a) * mean(b) for b in spins["z"]])
    if engine in TOLERANCE:
        for sites in ([n - 1, 0, 2] if n > 3 else [n - 1], [0]):
            found = result.state.reduced_density_matrix(sites)
            assert np.abs(found - oracle.reduced(rho, sites)).max() < tolerance
        assert np.abs(result.state.to_quimb().to_dense() - rho).max() < tolerance
    return result, rho


@every_engine
@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("order", ["sweep", "layers"])
def test_lattices(engine, lattice, order):
    short_loops = lattice in ("ladder", "graph")  # which the PEPO's gauge does not see
    steps = 1 if engine == "pepo-quimb" and short_loops else 2  # its second takes ten seconds
    check(
        engine,
        tolerance=2e-3 if "pepo" in engine and short_loops else None,
        model=oracle.CHIRAL | LATTICES[lattice],
        sampler={"beta": 1.5},
        protocol={"steps": steps, "order": order, "initial": [0.6, 0, 0.8]},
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
    remedy = "(name = 'mpo'|update = 'fused')" if "quimb" in engine else "name = 'dense'"
    needs_kraus = engine in ("trajectories", "mpo-quimb")
    refused = ("pep" in engine and radius > 1) or (needs_kraus and channel == "exponential")
    with pytest.raises(InputError, match=remedy) if refused else nullcontext():
        check(
            engine,
            model=model | {"size": 7 if radius == 3 else 6, "periodic": periodic},
            sampler={"radius": radius},
            protocol={"steps": 1, "channel": channel, "initial": [0, 0.6, 0.8]},
        )


@every_engine
@settings(max_examples=6)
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


@with_a_state
def test_any_local_operator(engine):
    result, rho = check(engine, model=oracle.CHIRAL | {"size": 5}, protocol={"steps": 2})
    operator = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    expected = np.trace(rho @ oracle.embed(operator, [3, 1], 5))
    assert result.state.expectation(operator, [3, 1]) == pytest.approx(expected, abs=1e-6)
    expected = np.trace(rho @ oracle.pauli("Z0 X1 Y2 Z4", 5))
    assert result.state.expectation("Z4 Z0 X1 Y2") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("engine", ["dense", "mpo", "mpo-gram"])
def test_the_whole_system_as_patch_reaches_the_gibbs_state(engine):
    result = oracle.simulate(
        model=oracle.CHIRAL | {"size": 4},
        sampler={"beta": 2.0, "radius": 100},
        protocol={"steps": 80},
        engine=ENGINES[engine],
        measure=EVERYTHING | {"exact": True, "paulis": ["X0 Y1"]},
    )
    rho = oracle.gibbs(
        oracle.matrix_of(oracle.sampler_of(model=result.spec["model"]).hamiltonian), 2
    )
    assert np.abs(result.state.reduced_density_matrix(range(4)) - rho).max() < 1e-8
    for key in ("energy_density", "specific_heat", "magnetization", "paulis"):
        assert result.gibbs[key] == pytest.approx(result.final[key], abs=1e-8)


@every_engine
def test_compiled_noisy_gadgets(engine):
    tables = {
        "model": oracle.CHIRAL | {"size": 4},
        "protocol": {"steps": 2},
        "compile": {"cz": 6, "starts": 2, "iterations": 30},
        "noise": {"p": 0.02, "reset": 0.03, "readout": 0.04},
    }
    found, exact = (
        oracle.simulate(**tables, engine=e) for e in (ENGINES[engine], ENGINES["dense"])
    )
    allowed = TOLERANCE.get(engine) or 4 * found.stderr["energy_density"]
    assert found.final == pytest.approx(exact.final, abs=allowed)


@pytest.mark.parametrize("engine", ["dense", "mpo", "pepo", "trajectories", "peps"])
def test_the_history_of_every_observable(engine):
    tables = {"model": oracle.CHIRAL | {"size": 3}, "protocol": {"steps": 2, "initial": "0+r"}}
    measure = EVERYTHING | {"paulis": "X0 Y2", "history": True}
    history = oracle.simulate(engine=ENGINES[engine], measure=measure, **tables).history
    sampler = oracle.sampler_of(**tables)
    h, z = oracle.matrix_of(sampler.hamiltonian), [oracle.pauli(f"Z{a}", 3) / 2 for a in range(3)]
    assert history["correlator"]["origin"] == 1
    for step in range(3):
        rho = oracle.evolve(sampler.ideal_protocol, oracle.product_state(sampler.bloch), step)
        energy, square, string = (
            np.trace(rho @ operator).real for operator in (h, h @ h, oracle.pauli("X0 Y2", 3))
        )
        spins, pairs = (np.einsum("ij,aji->a", rho @ m, z).real for m in (np.eye(8), z[1]))
        for path, expected in {
            ("specific_heat",): (square - energy**2) / 3,
            ("magnetization", "z"): spins.mean(),
            ("profile", "z"): spins,
            ("correlator", "value"): pairs - spins[1] * spins,
            ("paulis", "X0 Y2"): string,
        }.items():
            errors = history.get("standard_errors")
            error = np.array(reduce(getitem, path, errors)[step] if errors else 0)
            allowed = TOLERANCE.get(engine, 5e-3 if engine == "peps" else 1e-12) + 4 * error
            assert (abs(reduce(getitem, path, history)[step] - np.array(expected)) < allowed).all()
            assert error.max() < 0.15
