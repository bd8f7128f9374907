"""Crystals from their textbook coordinates, with pairs found by brute force over all images."""

import itertools

import numpy as np

R3 = 3**0.5
# The next row, the next column, the sites of a cell, and the first distances between sites.
CELLS = {
    "chain": ((0, -1), (1, 0), [(0, 0)], [1, 2, 3, 4]),
    "square": ((0, -1), (1, 0), [(0, 0)], [1, 2**0.5, 2, 5**0.5]),
    "triangular": ((0.5, -R3 / 2), (1, 0), [(0, 0)], [1, R3, 2, 7**0.5]),
    "honeycomb": ((R3 / 2, -1.5), (R3, 0), [(0, 0), (R3 / 2, -0.5)], [1, R3, 2, 7**0.5]),
    "kagome": ((1, -R3), (2, 0), [(0, 0), (1, 0), (0.5, -R3 / 2)], [1, R3, 2, 7**0.5]),
}


def points(kind, size):
    down, right, basis, _ = CELLS[kind]
    cells = itertools.product(*map(range, (1, *size)[-2:]))
    return np.array(
        [
            row * np.array(down) + column * np.array(right) + b
            for row, column in cells
            for b in basis
        ]
    )


def nearest_images(kind, size, periodic):
    """(a, b, vector) for each pair a < b and each of its nearest images."""
    down, right, *_ = CELLS[kind]
    rows, columns = (1, *size)[-2:]
    turns = [range(-5, 6) if wraps else [0] for wraps in (False, *periodic)[-2:]]
    periods = np.array([rows * np.array(down), columns * np.array(right)])
    shifts, places = np.array(list(itertools.product(*turns))) @ periods, points(kind, size)
    for a, b in itertools.combinations(range(len(places)), 2):
        vectors = places[b] - places[a] + shifts
        lengths = np.linalg.norm(vectors, axis=1)
        for vector in vectors[lengths < lengths.min() + 1e-9]:
            yield a, b, vector


def shell(kind, size, periodic, number):
    distance = CELLS[kind][3][number - 1]
    images = nearest_images(kind, size, periodic)
    return [(a, b) for a, b, vector in images if abs(np.hypot(*vector) - distance) < 1e-9]
