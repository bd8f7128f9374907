"""The matrix product that holds a density operator, as plain arrays and as a quimb network."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import quimb.tensor as qtn

from tngibbs.engines.base import EngineSettings


class Chain(NamedTuple):
    """ρ in the Pauli basis, as the arrays (left, 4, right) of a matrix product.

    It has norm 1, with its orthogonality centre at `centre`, and `log_norm` holds the scale.
    """

    tensors: list[np.ndarray]
    centre: int
    log_norm: float

    def snapshot(self) -> dict[str, Any]:
        return self._asdict()


def chain_network(arrays: Sequence[np.ndarray]) -> Any:
    """From arrays of shape (left, 4, right), of which the two end bonds have length 1."""
    trimmed = list(arrays)
    trimmed[0] = trimmed[0][0]
    trimmed[-1] = trimmed[-1][..., 0]
    return qtn.MatrixProductState(trimmed, shape="lpr")


def chain_arrays(mps: Any) -> list[np.ndarray]:
    """The inverse of `chain_network`. quimb's operations leave tensors and indices in any order."""
    arrays, left = [], list[str]()
    for tag, letter in zip(mps.site_tags, mps.site_inds, strict=True):
        right = [index for index in mps[tag].inds if index != letter and index not in left]
        array = mps[tag].transpose(*left, letter, *right).data
        arrays.append(array.reshape(len(array) if left else 1, 4, -1))
        left = right
    return arrays


def block_size(settings: EngineSettings, sites: int) -> int:
    """The most numbers that so many neighbouring sites can have, once they are merged."""
    return int(min(4**sites * settings.reachable_bond**2, 4**settings.lattice.sites))
