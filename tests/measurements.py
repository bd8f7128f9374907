"""Every observable from a plain density matrix, by its definition."""

import itertools

import numpy as np

from tests import oracle

FLUCTUATIONS = ["susceptibility", "structure_factor", "moments", "binder_ratio"]
ENTROPIES = ["mutual_information", "block_entropy", "block_mutual_information"]


def entropy(rho, sites):
    chances = np.linalg.eigvalsh(oracle.reduced(rho, list(sites)))
    return -sum(p * np.log(p) for p in chances if p > 1e-15)


def expected(rho, final, beta, points, axis="z", weights=None, signs=None):
    """The entries of `final` that are known here. Only its labels are read."""
    n = len(points)
    spins = {p: [oracle.pauli(f"{p.upper()}{a}", n) / 2 for a in range(n)] for p in "xyz"}

    def mean(operator):
        return np.sum(rho.T * operator).real

    def total(coefficients, along=axis):
        return np.tensordot(coefficients, spins[along], 1)

    m = total(np.ones(n) if weights is None else weights) / n
    m1, m2, m4 = (mean(np.linalg.matrix_power(m, k)) for k in (1, 2, 4))
    spin = total(np.ones(n))
    found = {
        "moments": {"m": m1, "m2": m2, "m4": m4},
        "binder_ratio": 1 - m4 / (3 * m2**2),
        "susceptibility": beta * (mean(spin @ spin) - mean(spin) ** 2) / n,
    }
    if signs is not None:
        found["staggered_magnetization"] = {p: mean(total(signs, p)) / n for p in "xyz"}
    if table := final.get("structure_factor"):
        q = np.reshape(table["q"], (len(table["q"]), -1))
        waves = [total(np.exp(1j * np.array(points)[:, : len(k)] @ k)) for k in q]
        whole = np.array([mean(wave @ wave.conj().T) for wave in waves]) / n
        peaks = np.array([abs(np.sum(rho.T * wave)) ** 2 for wave in waves]) / n
        found["structure_factor"] = {"value": whole, "connected": whole - peaks}
    if table := final.get("correlators"):
        found["correlators"] = {
            p + q: [mean(a @ b) - mean(a) * mean(b) for b in spins[q]]
            for p, q in itertools.product("xyz", repeat=2)
            for a in [spins[p][table["origin"]]]
            if p + q in table
        }
    if table := final.get("mutual_information"):
        a = table["origin"]
        values = [entropy(rho, [a]) + entropy(rho, [b]) - entropy(rho, {a, b}) for b in range(n)]
        found["mutual_information"] = {"value": values}
    if table := final.get("block_entropy"):
        found["block_entropy"] = {"value": [entropy(rho, block) for block in table["blocks"]]}
    if table := final.get("block_mutual_information"):
        pairs = [[table["blocks"][k] for k in pair] for pair in table["pairs"]]
        values = [entropy(rho, a) + entropy(rho, b) - entropy(rho, a + b) for a, b in pairs]
        found["block_mutual_information"] = {"value": values}
    return {key: value for key, value in found.items() if key in final}


def assert_close(final, truth, tolerance, stderr=None, path=()):
    """Each entry of `truth`, to the tolerance and four standard errors."""
    if isinstance(truth, dict):
        for key in truth.keys() - {"origin", "distance", "blocks"}:
            assert_close(final[key], truth[key], tolerance, stderr and stderr[key], (*path, key))
        return
    allowed = tolerance + 4 * np.array(stderr or 0.0)
    assert np.shape(final) == np.shape(truth), path
    assert (np.abs(np.subtract(final, truth)) < allowed).all(), (path, final, truth)
