"""How observations scatter about the model: Poisson, negative binomial or normal.

Each likelihood gives residuals whose squares sum to -2 log L, apart from a term free of the
mean. So a least-squares solver, which needs few model runs, finds the maximum likelihood.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlogy

_LEAST_MEAN = 1e-10  # a case where the model has none is very unlikely, but not impossible
_K_RANGE = (1e-2, 1e6)  # from far wider scatter than any data show, to as good as Poisson
# As a share of the largest value. Noise-free data must not be fitted to the solver's own error.
_LEAST_SD = 1e-5


class Poisson:
    """Counts whose variance is their mean."""

    noise_name = ""

    def noise(self, y: np.ndarray, mean: np.ndarray) -> float:
        """The likeliest value of the distribution's second parameter."""
        return np.nan

    def residuals(self, y: np.ndarray, mean: np.ndarray, noise: float) -> np.ndarray:
        mean = np.maximum(mean, _LEAST_MEAN)
        return _signed_root(y - mean, xlogy(y, y / mean) - (y - mean))

    def log_likelihood(self, y: np.ndarray, mean: np.ndarray, noise: float) -> float:
        mean = np.maximum(mean, _LEAST_MEAN)
        return float(np.sum(xlogy(y, mean) - mean - gammaln(y + 1)))

    def distribution(self, mean: np.ndarray, noise: np.ndarray) -> Any:
        from scipy.stats import poisson  # slow to import, and only plots need it

        return poisson(np.maximum(mean, _LEAST_MEAN))


class NegativeBinomial(Poisson):
    """Counts whose variance is mean + mean^2 / k."""

    noise_name = "dispersion k"

    def noise(self, y: np.ndarray, mean: np.ndarray) -> float:
        best = minimize_scalar(
            lambda log_k: -self.log_likelihood(y, mean, np.exp(log_k)), bounds=np.log(_K_RANGE)
        )
        return float(np.exp(best.x))

    def residuals(self, y: np.ndarray, mean: np.ndarray, noise: float) -> np.ndarray:
        mean = np.maximum(mean, _LEAST_MEAN)
        excess = (y + noise) * np.log1p((y - mean) / (mean + noise))
        return _signed_root(y - mean, xlogy(y, y / mean) - excess)

    def log_likelihood(self, y: np.ndarray, mean: np.ndarray, noise: float) -> float:
        ratio = np.maximum(mean, _LEAST_MEAN) / noise
        log_binomial = -betaln(noise, y + 1) - np.log(y + noise)
        return float(np.sum(log_binomial + xlogy(y, ratio) - (y + noise) * np.log1p(ratio)))

    def distribution(self, mean: np.ndarray, noise: np.ndarray) -> Any:
        from scipy.stats import nbinom

        return nbinom(noise, noise / (noise + np.maximum(mean, _LEAST_MEAN)))


class Normal:
    """Measurements with one standard deviation throughout."""

    noise_name = "sd"

    def noise(self, y: np.ndarray, mean: np.ndarray) -> float:
        root_mean_square = np.sqrt(np.mean((y - mean) ** 2))
        return float(max(root_mean_square, _LEAST_SD * (np.abs(y).max() or 1)))

    def residuals(self, y: np.ndarray, mean: np.ndarray, noise: float) -> np.ndarray:
        return np.asarray((y - mean) / noise)

    def log_likelihood(self, y: np.ndarray, mean: np.ndarray, noise: float) -> float:
        return float(-np.sum(((y - mean) / noise) ** 2 + np.log(2 * np.pi * noise**2)) / 2)

    def distribution(self, mean: np.ndarray, noise: np.ndarray) -> Any:
        from scipy.stats import norm

        return norm(mean, noise)


def _signed_root(sign: np.ndarray, half_deviance: np.ndarray) -> np.ndarray:
    """The deviance residuals of a count."""
    return np.asarray(np.sign(sign) * np.sqrt(2 * np.maximum(half_deviance, 0)))


LIKELIHOODS: dict[str, Poisson | Normal] = {
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "normal": Normal(),
}
