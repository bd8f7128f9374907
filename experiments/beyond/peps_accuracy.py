"""The bias of PEPS trajectories on the 4 × 4 torus, against exact state-vector trajectories.

Independent samples would need hours to resolve 1e-3. Here each state vector is given the outcomes
that its PEPS drew, and is weighted by their true probability over the one that the PEPS used. That
weighted mean is exact, and its noise nearly cancels against the PEPS's own. It takes the outcomes
from the package's internals. The reported bias is that of an ordinary run.
"""

from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace

import numpy as np

import tngibbs
from experiments.harness import Study, main
from experiments.table import Row
from tngibbs.engines.peps.dynamics import Dynamics
from tngibbs.engines.peps.network import Networks
from tngibbs.engines.peps.star import Rules
from tngibbs.engines.peps.walkers import Walkers, plaquettes_matter
from tngibbs.models.vectors import VectorOperator

ISING = {"name": "transverse_field_ising", "J": -1}
HEISENBERG = {"name": "xxz", "delta": 1}
# The model, β, the envelope, the steps, and the number of samples for each bond dimension.
CASES = {
    "Ising g = 0.5": (ISING | {"g": 0.5}, 1.8, "metropolis", 15, {1: 256, 2: 384, 3: 512}),
    "Ising g = 0.8": (ISING | {"g": 0.8}, 2.0, "metropolis", 15, {1: 128, 2: 384, 3: 768}),
    "Ising g = 2": (ISING | {"g": 2.0}, 1.0, "metropolis", 12, {1: 64, 2: 128, 3: 64}),
    "Ising g = 0.5, Gaussian": (ISING | {"g": 0.5}, 1.8, "gaussian", 12, {3: 256}),
    "Ising g = 0.8, Gaussian": (ISING | {"g": 0.8}, 2.0, "gaussian", 12, {3: 256}),
    "Ising g = 2, Gaussian": (ISING | {"g": 2.0}, 1.0, "gaussian", 12, {3: 96}),
    "Heisenberg": (HEISENBERG, 1.0, "flat", 15, {2: 192, 3: 384}),
    "Heisenberg, Gaussian": (HEISENBERG, 1.0, "gaussian", 9, {2: 192, 3: 512}),
}
COMPARED_SHARE = 3  # the energies of the last third of the steps are averaged
REPORTING_SAMPLES = 32


@cache
def shuffle(order: tuple[int, ...], new_order: tuple[int, ...]) -> np.ndarray:
    places = np.arange(2 ** len(order)).reshape((2,) * len(order))
    return places.transpose([order.index(site) for site in new_order]).ravel()


def follow(dynamics: Dynamics, energy: VectorOperator, bits: np.ndarray, outcomes: list) -> list:
    """One state vector's energy density and weight after each step, given (drawn, chance)."""
    sweep, lattice = dynamics.step(0), dynamics.graph.lattice
    order = plain = tuple(range(lattice.sites))
    vector = np.zeros((2,) * lattice.sites, np.float32)  # its rounding is far below the bias
    vector[tuple(bits)], weight, found = 1, 1.0, []
    for drawn, chances in outcomes:
        for centre, gate, outcome in zip(sweep.centres, sweep.gates, drawn, strict=True):
            star = (centre, *lattice.neighbours[centre])
            new_order = (*star, *(site for site in plain if site not in star))
            rows = vector.take(shuffle(order, new_order), mode="wrap").reshape(2 ** len(star), -1)
            vector, order = gate.operators[outcome].astype(np.float32) @ rows, new_order
        state = vector.take(shuffle(order, plain)).astype(float)[None]
        norm = np.linalg.norm(state)
        vector, weight = vector / np.float32(norm), weight * norm**2 / np.prod(chances)
        found.append((np.vdot(state, energy(state)) / norm**2 / lattice.sites, weight))
    return found


def true_bias(spec: tngibbs.Spec) -> SimpleNamespace:
    sampler, generator = tngibbs.GibbsSampler(spec), np.random.default_rng(1)
    dynamics, terms = Dynamics(sampler.hamiltonian, sampler.protocol), sampler.hamiltonian.terms
    steps, samples, sites = spec.protocol.steps, spec.engine.samples, sampler.sites
    bits = generator.integers(2, size=(samples, sites))
    rules = Rules(spec.engine.max_bond, loops=plaquettes_matter(dynamics))
    reader, ours, outcomes = Walkers.reader(dynamics, list(terms)), [], []
    for first in range(0, samples, 32):
        start = Networks.of_products(dynamics.graph, np.eye(2)[bits[first : first + 32]], 1)
        walkers, energies, draws = Walkers(dynamics, start, rules), [], []
        for index in range(steps):
            draws.append(walkers.take_step(index, generator.random((sites, start.samples))))
            energies.append(list(terms.values()) @ walkers.values(reader)[0] / sites)
        ours += list(np.transpose(energies))
        outcomes += [[(d.drawn[:, k], d.chance[:, k]) for d in draws] for k in range(start.samples)]

    energy, last = VectorOperator(terms, sites), slice(-(steps // COMPARED_SHARE or 1), None)
    followed = np.array([follow(dynamics, energy, *p) for p in zip(bits, outcomes, strict=True)])
    exact, weights = followed[:, last, 0], followed[:, last, 1]
    weights, ours = weights / weights.mean(axis=0), np.array(ours)[:, last]
    mean = np.mean(weights * exact, axis=0)
    each = np.mean(ours - mean - weights * (exact - mean), axis=1)
    found = {"energy_density": mean.mean(), "bias": each.mean()}
    found["stderr"] = each.std(ddof=1) / samples**0.5
    return SimpleNamespace(to_dict=lambda: found)


def compute(study: Study) -> Iterator[Row]:
    for name in study.pick(list(CASES), quick=["Ising g = 2"]):
        model, beta, envelope, steps, samples = CASES[name]
        for bond, count in study.pick(samples, quick={2: 4}).items():
            spec = tngibbs.Spec(
                model=model | {"lattice": "square", "size": [4, 4], "periodic": True},
                sampler={"beta": beta, "envelope": envelope},
                protocol={"steps": study.pick(steps, quick=2), "order": "layers"},
                engine={"name": "peps_trajectories", "max_bond": bond, "samples": count},
            )
            ordinary = spec.updated({"engine.samples": min(count, REPORTING_SAMPLES)})
            found = study.run(ordinary).diagnostics
            yield {
                "case": name,
                "beta": beta,
                "bond": bond,
                **study.report(true_bias, spec),
                "reported_bias": found["bias"]["energy_density"],
                "bond_drift": found["bond_drift"]["energy_density"],
                "contraction_error": found["contraction_error"]["energy_density"],
                "discarded_weight": found["discarded_weight"],
            }


if __name__ == "__main__":
    main(compute)
