"""The order in which a lattice's sites are strung along the train."""

from tngibbs.models.lattice import Lattice


def train_order(lattice: Lattice) -> list[int]:
    """Sites in an order that keeps neighbours close, so that few bonds cross any cut."""
    if len(lattice.shape) == 1:
        return _line(lattice.sites, lattice.periodic[0])
    if len(lattice.shape) == 2:
        lines = [_line(*side) for side in zip(lattice.shape, lattice.periodic, strict=True)]
        # A periodic direction is folded, which doubles the width that a cut across it meets.
        widths = [lattice.shape[1 - axis] * (1 + lattice.periodic[axis]) for axis in (0, 1)]
        along = widths.index(min(widths))
        strides = (lattice.shape[1], 1)
        return [
            outer * strides[along] + inner * strides[1 - along]
            for turn, outer in enumerate(lines[along])
            for inner in lines[1 - along][:: -1 if turn % 2 else 1]
        ]
    import networkx

    return list(networkx.utils.cuthill_mckee_ordering(lattice.to_networkx()))


def _line(length: int, periodic: bool) -> list[int]:
    """A ring is folded flat, 0, n − 1, 1, n − 2, ..., so that it has no long bond."""
    if not periodic:
        return list(range(length))
    return [length - 1 - i // 2 if i % 2 else i // 2 for i in range(length)]
