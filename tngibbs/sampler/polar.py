"""The unitary polar factor of a matrix whose columns span many orders of magnitude.

A plain SVD has an absolute error set by the largest column, and so loses the small ones. For the
`balanced` gadget at large β that gives a valid channel, but the wrong one.
"""

import numpy as np
import scipy.linalg

from tngibbs.errors import ComputationError

_MILD = 3.0  # below this spread of log-scales a plain SVD loses about one digit
_CORE, _MARGIN = 200.0, 100.0  # a window's spread must stay within the range of a double


def remove_polar_factor(matrix: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    """W†B, where W is the unitary polar factor of B · diag(exp(log_scales)).

    `log_scales` must not increase from one column to the next.
    """
    depth = log_scales[0] - log_scales
    if depth[-1] < _MILD:
        left, _, right = scipy.linalg.svd(matrix * np.exp(-depth), lapack_driver="gesvd")
        return (left @ right).conj().T @ matrix
    if np.iscomplexobj(matrix):  # SciPy wraps only the real gejsv
        real = np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
        product = remove_polar_factor(real, np.repeat(log_scales, 2))
        return product[::2, ::2] + 1j * product[1::2, ::2]

    # After a QR, W couples columns i and j only by the ratio of their scales. So each row of the
    # result can be found from the columns within e^±100 of its own, and nothing underflows.
    triangle = scipy.linalg.qr(matrix, mode="r")[0]
    result = np.empty_like(triangle)
    for start in np.unique(depth // _CORE) * _CORE:
        low, first, last, high = np.searchsorted(
            depth, [start - _MARGIN, start, start + _CORE, start + _CORE + _MARGIN]
        )
        scales = np.exp((depth[low] + depth[high - 1]) / 2 - depth[low:high])
        factor = _jacobi_polar(triangle[low:high, low:high] * scales)
        result[first:last] = factor[:, first - low : last - low].T @ triangle[low:high]
    return result


def _jacobi_polar(matrix: np.ndarray) -> np.ndarray:
    # joba=0 asks for accuracy under column scaling; jobr=0 and jobp=0 keep the smallest columns.
    _, left, right, _, _, info = scipy.linalg.lapack.dgejsv(
        matrix, joba=0, jobu=1, jobv=0, jobr=0, jobt=0, jobp=0
    )
    if info:
        raise ComputationError(
            "The Jacobi SVD behind the balanced gadget did not converge. Lower protocol.tau."
        )
    return left @ right.T
