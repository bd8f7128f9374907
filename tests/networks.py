"""PEPOs with no symmetry, and their plain contraction."""

import numpy as np
import opt_einsum

from tngibbs.engines.gauged.network import Network
from tngibbs.engines.pepo.finite import FiniteState
from tngibbs.engines.pepo.state import Contraction


def random_pepo(lattice, strength=0.5, seed=0):
    """A mixture of product states, whose hidden spins are coupled by about `strength`."""
    generator, arrays = np.random.default_rng(seed), []
    for legs in lattice.cell_neighbours:
        bloch = generator.normal(size=(2, 3)) * 0.5 + np.outer([1, -1], [0.6, 0.3, 1])
        array = np.insert(0.9 * bloch / np.linalg.norm(bloch, axis=1)[:, None], 0, 1, axis=1)
        for _ in legs:
            passed = strength * generator.uniform(0.8, 1.1)
            array = np.einsum("h...,hb->h...b", array, [[1, passed], [1, -passed]])
        arrays.append(array.sum(axis=0))
    return Network(lattice.cell_neighbours, arrays)


def by_method(lattice, network, method, bond=16):
    state = FiniteState(lattice, network, Contraction(bond, set()))
    state.method = method
    return state


def contracted(network, closings):
    """Each site's Pauli index times its vector or matrix. The matrices' rows are left open."""
    operands, rows = [], []
    for site, closing in enumerate(closings):
        row = [site] * (np.ndim(closing) - 1)
        bonds = [frozenset((site, other)) for other in network.legs[site]]
        operands += [np.tensordot(closing, network.array(site), 1), [*map(str, row), *bonds]]
        rows += map(str, row)
    names = {}
    for place in range(1, len(operands), 2):
        operands[place] = [names.setdefault(label, len(names)) for label in operands[place]]
    return opt_einsum.contract(*operands, [names[row] for row in rows], optimize="greedy")


def pauli_tensor(network, sites):
    one = np.eye(4)
    tensor = contracted(network, [one if s in sites else one[0] for s in range(len(network.legs))])
    return tensor.transpose(np.argsort(np.argsort(sites))) / tensor.flat[0]
