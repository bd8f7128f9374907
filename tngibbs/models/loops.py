"""The short loops through a bond, which the tensor networks in two dimensions correct for."""

from collections.abc import Sequence

_PLAQUETTE = 4  # every loop of up to so many sites counts
_LONGEST = 12  # a bond on no plaquette takes its shortest loops, up to the heavy hexagon

Loop = tuple[int, ...]
"""The sites from one end of a bond to its other end, the long way round."""


def loops_through(neighbours: Sequence[Sequence[int]], start: int, end: int) -> list[Loop]:
    """The short paths from `start` to `end` that do not take the bond between them."""
    paths: list[Loop] = [(start, other) for other in neighbours[start] if other != end]
    found: list[Loop] = []
    passed = {start}
    for length in range(3, _LONGEST + 1):
        if found and length > _PLAQUETTE:
            break
        passed |= {path[-1] for path in paths}
        longer = [(*path, b) for path in paths for b in neighbours[path[-1]] if b not in path]
        found += [path for path in longer if path[-1] == end]
        paths = [path for path in longer if path[-1] != end]
        if length >= _PLAQUETTE:  # from here on, only a shortest path can count
            paths = [path for path in paths if path[-1] not in passed]
    return found


def has_chord(neighbours: Sequence[Sequence[int]], loop: Loop) -> bool:
    """Whether a bond cuts the loop into two shorter ones."""
    members = set(loop)
    return any(len(members.intersection(neighbours[site])) > 2 for site in loop)
