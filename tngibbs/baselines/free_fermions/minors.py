"""All the leading minors of a matrix for the price of one determinant, compiled by numba."""

import math

import numpy as np
from numba import njit


@njit(cache=True)
def leading_minors(matrix: np.ndarray, log_factor: float) -> np.ndarray:
    """exp(`log_factor`) × det matrix[:k, :k] for k from 1 up. The matrix is overwritten.

    Each row in turn is rotated into the triangle above it. Rotations keep the minor, and unlike
    Gaussian elimination they stay accurate where an earlier minor vanishes.
    """
    size = len(matrix)
    minors = np.zeros(size)
    for last in range(size):
        for row in range(last):
            length = math.hypot(matrix[row, row], matrix[last, row])
            if length == 0:
                continue
            cosine, sine = matrix[row, row] / length, matrix[last, row] / length
            upper, lower = matrix[row, row:], matrix[last, row:]
            for column in range(size - row):
                above, below = upper[column], lower[column]
                upper[column] = cosine * above + sine * below
                lower[column] = cosine * below - sine * above
        logarithm, sign = log_factor, 1.0
        for row in range(last + 1):
            logarithm += np.log(abs(matrix[row, row]))
            sign *= np.sign(matrix[row, row])
        minors[last] = sign * np.exp(logarithm)
    return minors
