"""Whether each sample's expression fits its own genotypes, judged from strong eQTLs as by Broman et al. 2015."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from placid_mr.compute import blocks
from placid_mr.stats.panel import NEGLIGIBLE, without

NOBODY = -1
LEAST_INFORMATION = 8  # Nats. The log-likelihood ratios of matched and mixed-up samples then lie about 4 SD apart.
_T_DF = 10  # A sample's residuals are multivariate t, so that a noisy sample is not taken for a wrong one.
_MISMATCH, _MATCH = 0.99, 0.05  # posterior probabilities of a mix-up
_NAMING_ODDS = 20  # that the best match is the owner, and not someone who was never genotyped
_TIED = 3  # Nats within which genotypes fit alike, as a repeated DNA sample does.
_REFITS = 3


@dataclass(frozen=True)
class Identity:
    """For each sample in use."""

    mismatch: NDArray
    match: NDArray  # Where neither holds, the evidence is unclear.
    best: NDArray  # a place among all genotyped samples, or NOBODY


@dataclass(frozen=True)
class Eqtls:
    expression: NDArray  # (genes, samples in use)
    calls: NDArray  # (variants, all genotyped samples), centred
    columns: list[NDArray]  # for each gene, its rows of `calls`


def _root_of_inverse(covariance: NDArray) -> NDArray:
    return linalg.solve_triangular(linalg.cholesky(covariance, lower=True), np.eye(len(covariance)), lower=True)


class _Model:
    """Expression as its genotypes' prediction plus correlated noise, fitted on the samples that are trusted."""

    def __init__(self, eqtls: Eqtls, own: NDArray, covariates: NDArray, trusted: NDArray) -> None:
        residuals, predicted = np.empty(eqtls.expression.shape), np.empty((len(eqtls.columns), eqtls.calls.shape[1]))
        for gene, rows in enumerate(eqtls.columns):
            calls, values = without(eqtls.calls[rows][:, own], covariates), without(eqtls.expression[gene], covariates)
            slopes = np.linalg.lstsq(calls[:, trusted].T, values[trusted], rcond=None)[0]
            residuals[gene], predicted[gene] = values - slopes @ calls, slopes @ eqtls.calls[rows]
        noise = np.atleast_2d(np.cov(residuals[:, trusted]))
        shrinkage = len(noise) / (len(noise) + trusted.sum())  # Many genes' correlations are mostly sampling error.
        noise = (1 - shrinkage) * noise + np.diag(shrinkage * np.diag(noise) + NEGLIGIBLE)
        given, unknown = _root_of_inverse(noise), _root_of_inverse(noise + np.cov(predicted[:, own]))
        observed = residuals + predicted[:, own]
        self.observed, self.predicted = (given @ observed).T, (given @ predicted).T
        self.information = float(np.log(np.diag(given) / np.diag(unknown)).sum())
        self._stranger = self._log_density(np.sum((unknown @ observed) ** 2, axis=0)) - self.information
        self.own_fit = self._log_density(np.sum((self.observed - self.predicted[own]) ** 2, axis=1)) - self._stranger

    def _log_density(self, distances: NDArray) -> NDArray:
        return -(_T_DF + self.observed.shape[1]) / 2 * np.log1p(np.maximum(distances, 0) / _T_DF)

    def fits(self, samples: NDArray) -> NDArray:
        """(samples, all genotyped): the log-likelihood ratio against a stranger from the same population."""
        ours = self.observed[samples]
        distances = np.sum(ours**2, axis=1)[:, None] - 2 * ours @ self.predicted.T + np.sum(self.predicted**2, axis=1)
        return self._log_density(distances) - self._stranger[samples, None]


def _mix_up_probabilities(model: _Model, own: NDArray) -> NDArray:
    """A wrong label is as likely a stranger's as that of one of the others. The rate of wrong labels is learned."""
    others = np.zeros(len(own))
    doubted = np.flatnonzero(model.own_fit < max(model.information / 2, 2 * LEAST_INFORMATION))
    for part in blocks(len(doubted), max(2**22 // len(model.predicted), 1)):
        fits = model.fits(doubted[part])
        fits[range(len(fits)), own[doubted[part]]] = -np.inf
        others[doubted[part]] = np.logaddexp(special.logsumexp(fits, axis=1) - np.log(fits.shape[1]), 0) - np.log(2)
    rate = 1 / len(own)
    for _ in range(20):
        probabilities = special.expit(others - model.own_fit + special.logit(rate))
        rate = float(np.clip(np.mean(probabilities > _MISMATCH), 1 / len(own), 0.5))
    return probabilities


def check_identity(eqtls: Eqtls, own: NDArray, covariates: NDArray) -> Identity | None:
    """own: each sample's place among the genotyped. covariates: orthonormal. None if the eQTLs tell too little."""
    trusted = np.ones(len(own), bool)
    for _ in range(_REFITS):
        model = _Model(eqtls, own, covariates, trusted)
        probabilities = _mix_up_probabilities(model, own)
        if np.array_equal(trusted, probabilities <= _MISMATCH) or np.mean(probabilities <= _MISMATCH) < 0.2:
            break
        trusted = probabilities <= _MISMATCH
    mismatch, match = probabilities > _MISMATCH, probabilities < _MATCH
    if model.information < LEAST_INFORMATION:
        return None
    best, taken = np.where(match, own, NOBODY), np.isin(np.arange(len(model.predicted)), own[~mismatch])
    for sample in np.flatnonzero(mismatch):
        fits = model.fits(np.array([sample]))[0]
        fits[own[sample]] = -np.inf
        if fits.max() > np.log(_NAMING_ODDS * len(fits)):
            best[sample] = np.argmax(fits - _TIED * taken)
    return Identity(mismatch, match, best)
