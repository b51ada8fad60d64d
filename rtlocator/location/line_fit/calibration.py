"""What a line's events teach of its lasting errors: the instruments' ratios and angles, and the line's impedances.

The errors θ, in units of their stated standard errors, start as N(0, 1) each. An event's residuals are A·θ plus what
its own unknowns explain plus its passing errors; the part that the unknowns cannot explain is a measurement of θ.
A place known by other means is one more, since the fitted place moves with θ too. Both update θ as in a Kalman filter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtlocator.location.line_fit.error_model import STATED
from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.arrays import Floats
from rtlocator.model.measurements import LastingErrors

# Of each stated error: the part that follows temperature, burden and load, and so is new in every event.
WANDERING_SHARE = 0.2
MEMORY_YEARS = 10.0  # instruments drift, so what was learnt fades over about this long
USUAL_SQUARES = 0.25  # for each equation: the stated errors are generous, and sound events leave about this
WILDEST_ERRORS = 4.0  # a confirmed place that lies farther from the fitted one is another fault, or a slip of the pen


@dataclass(frozen=True)
class PlacedFault:
    """How a fault's place hangs on the lasting errors: `uncorrected_km` + `slopes_km`·θ, give or take `error_km`."""

    uncorrected_km: float  # from the line's first node
    slopes_km: Floats
    error_km: float


@dataclass(frozen=True)
class Calibration:
    mean: Floats
    covariance: Floats

    @classmethod
    def unlearnt(cls, count: int) -> "Calibration":
        return cls(np.zeros(count), np.eye(count))

    @cached_property
    def lasting_errors(self) -> LastingErrors:
        kept = 1 - WANDERING_SHARE**2
        covariance = kept * self.covariance + (1 - kept) * np.eye(len(self.mean))
        return LastingErrors(self.mean, np.linalg.cholesky(covariance).astype(float))

    def aged(self, years: float) -> "Calibration":
        kept = math.exp(-max(years, 0.0) / MEMORY_YEARS)
        return Calibration(kept * self.mean, kept**2 * self.covariance + (1 - kept**2) * np.eye(len(self.mean)))

    def taught(
        self, fit: Fit, branch_start_km: float | None, years_ago: float = 0.0
    ) -> tuple["Calibration", PlacedFault | None]:
        """By one event. `branch_start_km` is that of its fault's branch, if it had a fault on the line."""
        at = fit.linearized
        drifted = 1 - math.exp(-2 * years_ago / MEMORY_YEARS)
        wandering = math.sqrt(WANDERING_SHARE**2 + drifted)
        passing = at.errors.covariances(at.rows, wandering * np.eye(len(self.mean)))[max(fit.scale, STATED)]
        known = at.errors.measurements.lasting_errors
        residuals = at.residuals + (0 if known is None else at.lasting @ known.mean)
        left, absorbed, own_covariance = at.split(np.column_stack([residuals, at.lasting]), passing)
        left = left * self._trust(left[:, 1:], left[:, 0])
        calibration = self._updated(left[:, 1:], left[:, 0])
        if branch_start_km is None:
            return calibration, None
        uncorrected_km = branch_start_km + float(at.vector[0] - absorbed[0, 0])
        return calibration, PlacedFault(uncorrected_km, absorbed[0, 1:], math.sqrt(own_covariance[0, 0]))

    def confirmed(self, placed: PlacedFault, true_km: float, error_km: float) -> "Calibration":
        error_km = math.hypot(error_km, placed.error_km)
        slopes, miss = placed.slopes_km / error_km, (true_km - placed.uncorrected_km) / error_km
        if (miss - slopes @ self.mean) ** 2 > WILDEST_ERRORS**2 * (1 + slopes @ self.covariance @ slopes):
            return self
        return self._updated(slopes[None], np.array([miss]))

    def _trust(self, slopes: Floats, measured: Floats) -> float:
        """An event that fits worse than usual has an error that the model lacks, such as a neighbour's induction.

        Later events share it, so it would not average out: it counts by the square of its size.
        """
        misses = measured - slopes @ self.mean
        covariance, usual = slopes @ self.covariance @ slopes.T + np.eye(len(misses)), USUAL_SQUARES * len(misses)
        return usual / max(float(misses @ np.linalg.solve(covariance, misses)), usual)

    def padded(self, count: int) -> "Calibration":
        """With further errors, of which nothing is known."""
        known, covariance = len(self.mean), np.eye(count)
        covariance[:known, :known] = self.covariance
        return Calibration(np.pad(self.mean, (0, count - known)), covariance)

    def _updated(self, slopes: Floats, measured: Floats) -> "Calibration":
        """By measurements of unit variance."""
        across = self.covariance @ slopes.T
        gain = np.linalg.solve(slopes @ across + np.eye(len(measured)), across.T).T
        covariance = self.covariance - gain @ across.T
        return replace(
            self, mean=self.mean + gain @ (measured - slopes @ self.mean), covariance=(covariance + covariance.T) / 2
        )
