"""One instrumental-variable test of one effect, in Anderson–Rubin form.

The instruments are folded into one score z, the regulator's first-stage fitted value. With π_y and π_x the slopes of
target and regulator on z, an effect b is rejected where

    t(b) = (π_y − b π_x) / √(V_yy − 2 b V_yx + b² V_xx)

is large (Anderson and Rubin 1949). So a weak instrument costs power, and not validity. The effects that are not
rejected make Fieller's interval, and π_y / π_x is two-stage least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import copysign, inf, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.method.results import Estimate
from placid_mr.method.strength import STRONG_F
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal

_LEVEL = 0.05  # of a 95% interval

Covariance = tuple[float, float, float]  # of the score's two slopes: target, both, regulator
# Takes the row that gives the score's slope, and the (2, mediators) slopes on the mediators. Gives ScoreTest's three.
Sampling = Callable[[NDArray, NDArray], list[Covariance]]


def _variance(covariance: Covariance, effect: float) -> float:
    return max(covariance[0] - 2 * effect * covariance[1] + effect**2 * covariance[2], 1e-30)


@lru_cache(maxsize=4096)
def _critical_value(columns: int, df: int, level: float) -> float:
    return sqrt(columns * special.fdtri(columns, df, level))


@dataclass(frozen=True)
class ScoreTest:
    on_target: float
    on_regulator: float
    reported: Covariance  # for the standard error: White's, or that at the studies' estimated overlap
    # A test takes the larger variance of these two: the classical and HC3, or those at the bounds of the overlap.
    classical: Covariance
    alternative: Covariance
    columns: int
    df: int

    @property
    def effect(self) -> float:
        """Two-stage least squares."""
        return self.on_target / self.on_regulator

    @property
    def f_statistic(self) -> float:
        return self.on_regulator**2 / max(self.classical[2], 1e-30) / self.columns

    @property
    def is_strong(self) -> bool:
        return self.f_statistic >= STRONG_F

    def t_statistic(self, effect: float) -> float:
        """With a skewed gene and a rare allele each variance is too small in one tail: use the larger."""
        variance = max(_variance(self.classical, effect), _variance(self.alternative, effect))
        return (self.on_target - effect * self.on_regulator) / sqrt(variance)

    def _allowance(self) -> tuple[float, int]:
        """A score fitted from several columns leans towards the confounded correlation.

        Returns the shift in t that this can cause, ρ (k − 1) / √(k F) for k columns and endogeneity ρ,
        and the numerator df to test on: when the first
        stage is weak, only the test on all its columns is safe.
        """
        if self.columns == 1 or not self.is_strong:
            return 0.0, self.columns
        _, both, regulator = self.classical
        endogeneity = max(
            abs(both - effect * regulator) / sqrt(_variance(self.classical, effect) * max(regulator, 1e-30))
            for effect in (0.0, self.effect)
        )
        return (self.columns - 1) * min(endogeneity, 1.0) / sqrt(self.columns * self.f_statistic), 1

    def _interval(self, critical: float) -> tuple[float, float]:
        """Fieller's bounds, under whichever variance gives the wider ones."""
        bounds = []
        for target, both, regulator in (self.classical, self.alternative):
            a = self.on_regulator**2 - critical**2 * regulator
            b = self.on_target * self.on_regulator - critical**2 * both
            c = self.on_target**2 - critical**2 * target
            if a <= 0:
                return -inf, inf
            root = sqrt(max(b * b - a * c, 0.0))
            bounds += [(b - root) / a, (b + root) / a]
        return min(bounds), max(bounds)

    def estimate(self, *, one_sided: bool = False) -> Estimate:
        """The interval holds each effect that the test does not reject at 5%, from one side or from both."""
        shift, columns = self._allowance()
        t, tails = max(abs(self.t_statistic(0.0)) - shift, 0.0), 2 if one_sided else 1
        return Estimate(
            self.effect,
            sqrt(_variance(self.reported, self.effect)) / abs(self.on_regulator),
            *self._interval(_critical_value(columns, self.df, 1 - _LEVEL * tails) + shift),
            p_value=max(float(special.fdtrc(columns, self.df, t * t / columns)) / tails, 1e-300),
            f_statistic=self.f_statistic,
        )

    @property
    def sign(self) -> float:
        return copysign(1.0, self.effect)


def _from_residuals(
    target: NDArray, regulator: NDArray, score: NDArray, solver: NDArray, df: int, shares: NDArray | float
) -> list[Covariance]:
    """Σ w² e eᵀ for the slope Σ w y (White 1980); the same with w² averaged; and with e over 1 − leverage (HC3).

    shares: of the sampling weights. On average a sample's w² is in proportion to its share.
    """
    n, weights = len(score), solver**2
    leverage = np.minimum(score**2, 0.5)
    weightings = np.array([weights, np.broadcast_to(weights.sum() * shares, n), weights / (1 - leverage) ** 2])
    covariances = weightings @ np.array([target**2, target * regulator, regulator**2]).T * (n / df)
    return [tuple(row) for row in covariances.tolist()]


def score_test(
    genes: NDArray,
    mediator_scores: NDArray,
    instruments: NDArray,
    df: int,
    sampling: Sampling | None = None,
    shares: NDArray | None = None,
) -> ScoreTest | None:
    """None if the effect is not identified. All rows are already free of the controls.

    genes: the target, the regulator, then the mediators, which have one score each as instrument.
    sampling: for summary statistics, which have no residuals to take a variance from.
    shares: each sample's share of the weight, if those differ.
    """
    basis = orthonormal(instruments)
    first_stage = basis @ genes[1]
    strength, df = float(first_stage @ first_stage), df - len(basis) - len(mediator_scores)
    if strength < NEGLIGIBLE**2 or df < 5:
        return None
    score = (first_stage / sqrt(strength)) @ basis
    if len(mediator_scores):
        regressors, tools = np.vstack([score, genes[2:]]), np.vstack([score, mediator_scores])
        left, singular, right = np.linalg.svd(tools @ regressors.T)
        if singular[-1] < NEGLIGIBLE:
            return None
        solver = (right.T / singular) @ left.T @ tools
    else:
        regressors = solver = score[None]
    slopes = genes[:2] @ solver.T
    if slopes[1, 0] == 0:
        return None
    if sampling:
        covariances = sampling(solver[0], slopes[:, 1:])
    else:
        target, regulator = genes[:2] - slopes @ regressors
        if np.sum((target - slopes[0, 0] / slopes[1, 0] * regulator) ** 2) < NEGLIGIBLE:
            return None  # An exact fit is arithmetic, as among genes that sum to a constant, and not evidence.
        covariances = _from_residuals(
            target, regulator, score, solver[0], df, 1 / len(score) if shares is None else shares
        )
    reported, classical, alternative = covariances
    return ScoreTest(float(slopes[0, 0]), float(slopes[1, 0]), reported, classical, alternative, len(basis), df)
