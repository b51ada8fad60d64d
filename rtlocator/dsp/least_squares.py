"""One Gauss-Newton step of generalized least squares, under each of several covariances."""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Floats

# Of a diagonal entry. Rounding may leave less of it to a row that the others nearly explain.
LEAST_PIVOT = 1e-13
LEAST_VARIANCE = 1e-8


@njit(cache=True, nogil=True)
def gauss_newton(
    residuals: Floats, slopes: Floats, covariances: Floats, prior: Floats, pull: Floats, room: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """By covariance: the step, the unknowns' covariance, the squares left, and two log determinants.

    `prior` is each unknown's inverse variance, and `pull` its distance from the prior's mean. The first unknowns'
    steps stay within `room[unknown, least or most]`. The determinants are of the residuals' covariance
    and of the unknowns' information.
    """
    count, size = len(covariances), slopes.shape[1]
    steps, posteriors = np.empty((count, size)), np.empty((count, size, size))
    squares, spreads, informations = np.empty(count), np.empty(count), np.empty(count)
    both = np.empty((len(residuals), size + 1))
    both[:, :size], both[:, size] = slopes, residuals
    for index in range(count):
        factor, spreads[index] = _cholesky(covariances[index], LEAST_VARIANCE)
        white = _forward(factor, both)
        normal = _gram(white)
        for unknown in range(size):
            normal[unknown, unknown] += prior[unknown]
        factor, informations[index] = _cholesky(np.ascontiguousarray(normal[:size, :size]), 0.0)
        posterior = _gram(_forward(factor, np.eye(size)))
        step = np.zeros(size)
        for one in range(size):
            for other in range(size):
                step[one] -= posterior[one, other] * (normal[other, size] + prior[other] * pull[other])
        free = posterior.copy()
        for attempt in range(2 * len(room)):  # holding one unknown may push another past its bound
            bounded = attempt % len(room)
            beyond = step[bounded] - min(max(step[bounded], room[bounded, 0]), room[bounded, 1])
            if beyond != 0 and free[bounded, bounded] > LEAST_PIVOT * posterior[bounded, bounded]:
                gain = free[:, bounded] / free[bounded, bounded]
                step -= gain * beyond
                free -= np.outer(gain, free[bounded])
        squares[index] = 0.0
        for row in range(len(white)):
            miss = white[row, size]
            for one in range(size):
                miss += white[row, one] * step[one]
            squares[index] += miss * miss
        steps[index], posteriors[index] = step, posterior
    return steps, posteriors, squares, spreads, informations


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _cholesky(matrix: Floats, least: float) -> tuple[Floats, float]:
    """The lower factor and ln det. It never fails: a singular matrix is taken as barely regular."""
    factor, log_det = np.zeros(matrix.shape), 0.0
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                floor = LEAST_PIVOT * matrix[row, row] + least + 1e-300
                rest = rest + floor if rest > 0 else floor
                factor[row, row] = math.sqrt(rest)
                log_det += math.log(rest)
    return factor, log_det


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _forward(factor: Floats, right: Floats) -> Floats:
    solved = right.copy()
    for row in range(len(factor)):
        for inner in range(row):
            weight = factor[row, inner]
            for column in range(solved.shape[1]):
                solved[row, column] -= weight * solved[inner, column]
        for column in range(solved.shape[1]):
            solved[row, column] /= factor[row, row]
    return solved


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _gram(columns: Floats) -> Floats:
    gram = np.zeros((columns.shape[1], columns.shape[1]))
    for row in range(len(columns)):
        for one in range(columns.shape[1]):
            weight = columns[row, one]
            for other in range(columns.shape[1]):
                gram[one, other] += weight * columns[row, other]
    return gram
