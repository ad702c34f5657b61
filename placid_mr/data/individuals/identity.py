"""Whether each sample's expression fits its own genotypes, judged from strong eQTLs as by Broman et al. 2015."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.stats.factors import marchenko_pastur_edge
from placid_mr.stats.projections import NEGLIGIBLE, without

NOBODY = -1
LEAST_INFORMATION = 8  # Nats. The log-likelihood ratios of matched and mixed-up samples then lie about 4 SD apart.
_T_DF = 10  # A sample's residuals are multivariate t, so that a noisy sample is not taken for a wrong one.
_MISMATCH = 0.99  # the posterior probability of a mix-up
_NAMING_ODDS = 20  # that the best match is the owner, and not someone who was never genotyped
_FEWEST_FREE, _LEAST_NOISE = 10, 0.01  # floors: a few spare genotypes are not sure owners, nor any fit exact
_REFITS, _FOLDS = 3, 5  # The fit settles within three rounds; five folds are the usual.
_MOST_FOR_THREADS = 4000  # samples. In a larger cohort, folds side by side would set the peak of memory.


@dataclass(frozen=True)
class Identity:
    """For each sample in use."""

    mismatch: NDArray
    match: NDArray  # Where neither holds, the evidence is unclear.
    best: NDArray  # a place among all genotyped samples, or NOBODY

    @property
    def checked(self) -> int:
        """The number of samples for which the evidence is clear."""
        return int((self.match | self.mismatch).sum())


@dataclass(frozen=True)
class Eqtls:
    expression: NDArray  # (genes, samples in use)
    calls: NDArray  # (variants, all genotyped samples), centred
    columns: list[NDArray]  # for each gene, its rows of `calls`


def _root_of_inverse(covariance: NDArray) -> NDArray:
    return linalg.solve_triangular(linalg.cholesky(covariance, lower=True), np.eye(len(covariance)), lower=True)


def _covariance(rows: NDArray) -> NDArray:
    """Eigenvalues of the correlations below the Marchenko–Pastur edge are sampling error, and share out their sum."""
    sds = rows.std(axis=1) + NEGLIGIBLE
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(rows / sds[:, None])))
    noise = values < marchenko_pastur_edge(*rows.shape)
    values[noise] = max(values[noise].mean(), _LEAST_NOISE)
    return (vectors * values) @ vectors.T * np.outer(sds, sds)


class _Model:
    """Expression as its genotypes' prediction plus correlated noise, fitted on some of the samples."""

    def __init__(self, eqtls: Eqtls, adjusted: Eqtls, own: NDArray, fitted_on: NDArray) -> None:
        """adjusted: the samples in use, with the covariates taken out."""
        residuals, predicted = np.empty(eqtls.expression.shape), np.empty((len(eqtls.columns), eqtls.calls.shape[1]))
        for gene, rows in enumerate(eqtls.columns):
            calls, values = adjusted.calls[rows], adjusted.expression[gene]
            slopes = np.linalg.solve(
                (calls * fitted_on) @ calls.T + 1e-6 * np.eye(len(rows)), calls @ (values * fitted_on)
            )
            residuals[gene], predicted[gene] = values - slopes @ calls, slopes @ eqtls.calls[rows]
        observed = residuals + predicted[:, own]
        given, unknown = (_root_of_inverse(_covariance(rows[:, fitted_on])) for rows in (residuals, observed))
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


def _evidence(
    eqtls: Eqtls, adjusted: Eqtls, own: NDArray, trusted: NDArray, threads: int
) -> tuple[NDArray, NDArray, float]:
    """Each sample's log-likelihood ratio for a wrong label, and its best match; and the information in nats.

    A sample is judged by a fit that left it out, which its wrong label cannot have bent. A wrong label is as likely a
    stranger's as that of one of the others.
    """
    wrong, best, information = np.empty(len(own)), np.full(len(own), NOBODY), 0.0
    fold_of, taken = np.arange(len(own)) % _FOLDS, np.isin(np.arange(eqtls.calls.shape[1]), own[trusted])
    # Half of the prior goes to the genotypes that no trusted sample holds, which also settles a tie with a repeat.
    prior = 1 / len(taken) + ~taken / max(int(np.sum(~taken)), _FEWEST_FREE)
    log_prior = np.log(prior / prior.sum())
    models = in_parallel(lambda fold: _Model(eqtls, adjusted, own, trusted & (fold_of != fold)), range(_FOLDS), threads)
    for fold, model in enumerate(models):
        wrong[fold_of == fold], information = -model.own_fit[fold_of == fold], information + model.information / _FOLDS
        doubted = np.flatnonzero(
            (fold_of == fold) & (model.own_fit < max(model.information / 2, 2 * LEAST_INFORMATION))
        )
        for part in blocks(len(doubted), max(2**22 // len(taken), 1)):
            fits = model.fits(samples := doubted[part]) + log_prior
            fits[range(len(fits)), own[samples]] = -np.inf
            wrong[samples] += np.logaddexp(special.logsumexp(fits, axis=1), 0) - np.log(2)
            named = fits.max(axis=1) > np.log(_NAMING_ODDS)
            best[samples[named]] = np.argmax(fits[named], axis=1)
    return wrong, best, information


def _mismatches(wrong: NDArray) -> NDArray:
    """The rate of wrong labels is learned by EM, from one in the cohort up."""
    rate = 1 / len(wrong)
    for _ in range(50):
        probabilities = special.expit(wrong + special.logit(rate))
        rate = float(np.clip(probabilities.mean(), 1 / len(wrong), 0.5))
    return probabilities > _MISMATCH


def check_identity(eqtls: Eqtls, own: NDArray, covariates: NDArray, threads: int = 1) -> Identity | None:
    """own: each sample's place among the genotyped. covariates: orthonormal. None if the eQTLs tell too little."""
    adjusted = Eqtls(without(eqtls.expression, covariates), without(eqtls.calls[:, own], covariates), eqtls.columns)
    trusted = np.ones(len(own), bool)
    for _ in range(_REFITS):
        wrong, best, information = _evidence(
            eqtls, adjusted, own, trusted, threads if len(own) <= _MOST_FOR_THREADS else 1
        )
        if np.array_equal(trusted, ~(mismatch := _mismatches(wrong))) or mismatch.mean() > 0.8:
            break
        trusted = ~mismatch
    if information < LEAST_INFORMATION:
        return None
    return Identity(mismatch, wrong < 0, np.where(mismatch, best, np.where(wrong < 0, own, NOBODY)))
