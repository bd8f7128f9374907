"""The star update against one that forms the whole enlarged centre, and the PEPO's scaling.

The peer below is a plain simple update with the same gate cutoff and the same D, blind to loops.
Both cool the open 4×4 ferromagnet on one thread; accuracy is judged on the 3×3 one, where the
dense engine knows the answer. Our time includes a measurement at every step, and the peer's does
not.
"""

import time
import warnings
from functools import cache, reduce

import numpy as np
import opt_einsum
from threadpoolctl import threadpool_limits

import tngibbs
from experiments.benchmarks import common

MODEL = {"name": "transverse_field_ising", "J": -1.0, "g": 0.5, "lattice": "square"}
BOND, TAU, CUTOFF = 4, 0.5, 1e-4
LETTERS = np.array([1, 0.5, 0.5, 0.5])


@cache
def star_gate(leaves: int) -> tuple[np.ndarray, np.ndarray]:
    """The Tucker core, and the one factor that all leaves share."""
    sites = leaves + 1
    matrix = common.ising_matrix(sites, [(0, leaf) for leaf in range(1, sites)], -1, 0.5, 0)
    kraus = np.concatenate(common.balanced_gadgets(matrix, 0, 1.0, TAU)) / 3**0.5
    weights = reduce(np.kron, [LETTERS] * sites)[:, None]
    order = np.arange(2 * sites).reshape(2, -1).T.ravel()
    transfer = common.transfer_matrix(kraus)
    core, change = (
        (weights * m).reshape((4, 4) * sites).transpose(order).reshape((16,) * sites)
        for m in (transfer, transfer - np.eye(4**sites))
    )
    basis, values, _ = np.linalg.svd(core.reshape(-1, 16).T, full_matrices=False)
    basis = basis[:, values > CUTOFF * np.linalg.norm(change)]
    for _ in range(leaves):
        core = np.tensordot(core, basis, (1, 0))
    core = np.moveaxis(np.moveaxis(core.reshape(4, 4, *core.shape[1:]), 1, -1) / LETTERS, -1, 1)
    return core, basis.T.reshape(-1, 4, 4) / LETTERS


class PlainUpdate:
    def __init__(self, side: int) -> None:
        cells = list(np.ndindex(side, side))
        self.legs = [
            [b for b, (y, x) in enumerate(cells) if abs(y - row) + abs(x - column) == 1]
            for row, column in cells
        ]
        self.tensors = [np.eye(4)[0].reshape(4, *[1] * len(legs)) for legs in self.legs]
        self.weights = {
            frozenset((a, b)): np.ones(1) for a, legs in enumerate(self.legs) for b in legs
        }

    def gauged(self, site: int, tensor: np.ndarray, skip: int | None, power: float) -> np.ndarray:
        for axis, other in enumerate(self.legs[site], 1):
            if other != skip:
                weights = self.weights[frozenset((site, other))] ** power
                tensor = (tensor.swapaxes(axis, -1) * weights).swapaxes(axis, -1)
        return tensor

    def apply(self, centre: int) -> None:
        count = len(self.legs[centre])
        core, factor = star_gate(count)
        whole = np.tensordot(core, self.gauged(centre, self.tensors[centre], None, 1), (1, 0))
        whole = whole.transpose(0, *(k for leg in range(count) for k in (1 + count + leg, 1 + leg)))
        whole = whole.reshape(4, *np.reshape(whole.shape[1:], (-1, 2)).prod(axis=1))
        isometries = []
        for leaf in self.legs[centre]:
            axis = 1 + self.legs[leaf].index(centre)
            tensor = self.gauged(leaf, self.tensors[leaf], centre, 1).swapaxes(axis, -1)
            grown = np.einsum("spq,q...b->p...bs", factor, tensor)
            q, r = np.linalg.qr(grown.reshape(-1, grown.shape[-2] * len(factor)))
            isometries.append((leaf, axis, q.reshape(*tensor.shape[:-1], -1)))
            whole = np.tensordot(whole, r, (1, 1))
        for leaf, axis, isometry in isometries:
            rows = whole.swapaxes(0, 1).reshape(whole.shape[1], -1)
            values, vectors = np.linalg.eigh(rows @ rows.T)
            kept = np.flatnonzero(values > 1e-15 * values[-1])[::-1][:BOND]
            self.weights[frozenset((centre, leaf))] = np.sqrt(values[kept] / values[-1])
            whole = np.tensordot(whole, vectors[:, kept], (1, 0))
            new = (isometry @ vectors[:, kept]).swapaxes(axis, -1)
            self.tensors[leaf] = self.gauged(leaf, new, centre, -1)
        self.tensors[centre] = self.gauged(centre, whole / np.abs(whole).max(), None, -1)

    def energy_density(self) -> float:
        def value(letters: dict[int, int]) -> float:
            operands = []
            for site, tensor in enumerate(self.tensors):
                operands.append(self.gauged(site, tensor, None, 0.5)[letters.get(site, 0)])
                operands.append([frozenset((site, other)) for other in self.legs[site]])
            labels = {bond: index for index, bond in enumerate(self.weights)}
            operands[1::2] = [[labels[bond] for bond in bonds] for bonds in operands[1::2]]
            return opt_einsum.contract(*operands, []) * 2 ** len(letters)

        bonds = sum(value(dict.fromkeys(bond, 3)) for bond in self.weights)
        fields = sum(value({site: 1}) for site in range(len(self.legs)))
        return (fields - bonds) / 4 / value({}) / len(self.legs)


def plain(side: int, steps: int) -> tuple[float, float]:
    network, start = PlainUpdate(side), time.perf_counter()
    for _ in range(steps):
        for site in range(side**2):
            network.apply(site)
    seconds = time.perf_counter() - start
    return network.energy_density(), seconds


def ours(side: int, steps: int, name: str = "pepo") -> tuple[float, float]:
    result, seconds = common.timed_run(
        model=MODEL | {"size": [side, side]},
        protocol={"tau": TAU, "steps": steps},
        engine={"name": name, "max_bond": BOND, "gate_cutoff": CUTOFF, "bond_check": False},
    )
    return result.final["energy_density"], seconds


def cool(side: int) -> dict:
    result, seconds = common.timed_run(
        model=MODEL | {"size": [side, side]},
        protocol={"steps": 20},
        engine={"max_bond": BOND},
        measure={"observables": ["specific_heat", "magnetization", "correlator"]},
    )
    return {
        "side": side,
        "seconds": seconds,
        "ms_per_site": 1000 * seconds / side**2,
        "peak_mb": common.peak_megabytes(),
        "energy_density": result.final["energy_density"],
        "bond_drift": result.diagnostics["bond_drift"]["energy_density"],
        "warnings": len(result.diagnostics["warnings"]),
    }


def main() -> None:
    warnings.simplefilter("ignore", tngibbs.AccuracyWarning)
    with threadpool_limits(1):
        exact = ours(3, 20, "dense")[0]
        errors = {"tngibbs_error": ours(3, 20)[0] - exact, "plain_error": plain(3, 20)[0] - exact}
        (_, seconds), (_, plain_seconds) = common.best_of(
            1, lambda: ours(4, 20), lambda: plain(4, 20)
        )
    row = {
        "tngibbs_s": seconds,
        "plain_s": plain_seconds,
        "ratio": plain_seconds / seconds,
    } | errors
    print(row, flush=True)
    common.report("pepo", [row, *(common.in_new_process(cool, side) for side in (16, 32))])


if __name__ == "__main__":
    main()
