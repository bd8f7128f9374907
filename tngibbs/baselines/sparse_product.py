"""A sparse matrix times eight columns at once, compiled by numba.

SciPy's product does not know the number of columns, and cannot keep their sums in registers.
"""

import numpy as np
from numba import njit


@njit(cache=True, fastmath={"contract"})
def times_eight_columns(
    starts: np.ndarray, places: np.ndarray, entries: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The first three arrays hold the matrix in compressed rows."""
    image = np.empty_like(columns)
    for row in range(len(image)):
        a = b = c = d = e = f = g = h = 0 * entries[0]
        # Unsigned indices spare numba its test for negative ones.
        for index in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            entry, source = entries[index], np.uint64(places[index])
            a, b = a + entry * columns[source, 0], b + entry * columns[source, 1]
            c, d = c + entry * columns[source, 2], d + entry * columns[source, 3]
            e, f = e + entry * columns[source, 4], f + entry * columns[source, 5]
            g, h = g + entry * columns[source, 6], h + entry * columns[source, 7]
        for column, total in enumerate((a, b, c, d, e, f, g, h)):
            image[row, column] = total
    return image
