"""Complex equations with real errors. Real rows are the real parts and then the imaginary ones."""

import math

import numpy as np

from rtlocator.model.arrays import Complexes, Floats

USUAL_SQUARES, FEWEST_SQUARES = 0.7, 4.0  # for each spare equation, and on top: most errors are stated generously


def real(columns: Complexes) -> Floats:
    return np.concatenate([columns.real, columns.imag])


def circular(covariance: Complexes) -> Floats:
    """Of the real rows, for errors that are alike in every direction. `covariance` is that of the complex ones."""
    return real_map(covariance) / 2


def real_map(matrices: Complexes) -> Floats:
    """What complex matrices, in the last two axes, do to real rows."""
    wide = np.concatenate([matrices, 1j * matrices], axis=-1)
    return np.concatenate([wide.real, wide.imag], axis=-2)


def spread_of(columns: Complexes, errors: Floats) -> Complexes:
    """The covariance of complex rows, where each column has an error of its own."""
    scaled = columns * errors
    return scaled @ scaled.conj().T


def whitener(covariance: Floats) -> tuple[Floats, float]:
    """What turns rows into independent standard errors, and the logarithm of the covariance's determinant."""
    from scipy.linalg.lapack import dtrtri

    factor = np.linalg.cholesky(covariance)
    return dtrtri(factor, lower=1)[0], 2 * float(np.log(factor.diagonal()).sum())


def usual_squares(freedom: int) -> float:
    return USUAL_SQUARES * max(freedom, 0) + FEWEST_SQUARES


def misfit_cost(squares: float, freedom: int) -> float:
    """Past the usual, the errors are taken to be larger than stated, so that one flaw does not decide everything."""
    usual = usual_squares(freedom)
    return squares if squares <= usual else usual * (1 + math.log(squares / usual))
