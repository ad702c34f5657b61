"""Whether each sample's expression fits its own genotypes, judged from strong eQTLs as by Broman et al. 2015.

A sample's label names one of the genotyped samples. The owner of its expression may be that one, another of the
genotyped samples, or someone who was never genotyped.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.stats.factors import marchenko_pastur_edge
from placid_mr.stats.projections import NEGLIGIBLE, without

NOBODY = -1  # This stands for the best match of a sample whose owner cannot be named.

# The eQTLs must hold this many nats of information about a person. The log-likelihood ratios of matched and mixed-up
# samples then lie about four standard deviations apart.
_MIN_INFORMATION = 8
_T_DF = 10  # A sample's residuals are multivariate t, so that a noisy sample is not taken for a wrong one.
_MISMATCH_PROBABILITY = 0.99  # A sample is a mismatch if a wrong label has a higher posterior probability.
_NAMING_ODDS = 20  # The best match is named at these odds that it is the owner, and not someone never genotyped.
_MIN_UNCLAIMED = 10  # Unclaimed genotypes count as at least this many, so that a few spare ones are not sure owners.
_MIN_NOISE = 0.01  # No eigenvalue of the genes' correlations is taken to be smaller, so that no fit is exact.
_RIDGE = 1e-6  # This keeps the regression on a gene's variants solvable.
_FOLDS = 5  # This is the usual number for cross-validation.
_MAX_ROUNDS = 3  # The fit settles within this many rounds.
_MAX_MISMATCHED_FOR_REFIT = 0.8  # If a larger share of the samples are mismatches, the rest are not fitted again.
_EM_STEPS = 50  # The rate of wrong labels is learned in this many steps.
_MAX_WRONG_RATE = 0.5  # A wrong label is never taken to be likelier beforehand than a right one.
_COMPARISONS_PER_BLOCK = 2**22  # A block compares about this many pairs of a sample and a genotyped sample.
_MAX_SAMPLES_FOR_THREADS = 4000  # In a larger cohort, folds that ran side by side would set the peak of memory.


@dataclass(frozen=True)
class Identity:
    """The verdict on each sample in use. Where neither `mismatch` nor `match` holds, the evidence is unclear."""

    mismatch: NDArray  # (samples,) true where the expression does not fit the genotypes of its label
    match: NDArray  # (samples,) true where it does
    best: NDArray  # (samples,) the index of the best match among all genotyped samples, or NOBODY

    @property
    def checked(self) -> int:
        """The number of samples for which the evidence is clear."""
        return int((self.match | self.mismatch).sum())


@dataclass(frozen=True)
class Eqtls:
    """Some genes, and the variants that predict them."""

    expression: NDArray  # (genes, samples)
    calls: NDArray  # (variants, all genotyped samples) centred
    columns: list[NDArray]  # for each gene, the indices of its variants in `calls`


@dataclass(frozen=True)
class _Evidence:
    log_ratio_wrong: NDArray  # (samples,) the log-likelihood ratio of a wrong label against a right one
    best: NDArray  # (samples,) the best match among the other genotyped samples, or NOBODY
    information: float  # in nats, as a mean over the folds


def _shrunk_covariance(rows: NDArray) -> NDArray:
    """Return the covariance, (genes, genes), of `rows`, (genes, samples), with its sampling error smoothed out.

    The eigenvalues of the correlations that lie below the Marchenko–Pastur edge are sampling error, so each is replaced
    by their mean.
    """
    sds = rows.std(axis=1) + NEGLIGIBLE
    correlations = np.atleast_2d(np.cov(rows / sds[:, None]))
    eigenvalues, vectors = np.linalg.eigh(correlations)
    is_noise = eigenvalues < marchenko_pastur_edge(*rows.shape)
    eigenvalues[is_noise] = max(eigenvalues[is_noise].mean(), _MIN_NOISE)
    shrunk_correlations = (vectors * eigenvalues) @ vectors.T
    return shrunk_correlations * np.outer(sds, sds)


def _whitening(rows: NDArray) -> NDArray:
    """Return the lower triangular matrix, (genes, genes), that whitens `rows`, (genes, samples)."""
    root = linalg.cholesky(_shrunk_covariance(rows), lower=True)
    return linalg.solve_triangular(root, np.eye(len(root)), lower=True)


def _regress_on_variants(eqtls: Eqtls, adjusted: Eqtls, fitted_on: NDArray) -> tuple[NDArray, NDArray]:
    """Return the residuals, (genes, samples), and the predictions, (genes, all genotyped samples).

    `fitted_on` is a mask of the samples that give the slopes.
    """
    residuals = np.empty(eqtls.expression.shape)
    predicted = np.empty((len(eqtls.columns), eqtls.calls.shape[1]))
    for gene, variants in enumerate(eqtls.columns):
        calls = adjusted.calls[variants]
        values = adjusted.expression[gene]
        gram = np.where(fitted_on, calls, 0) @ calls.T + _RIDGE * np.eye(len(variants))
        slopes = np.linalg.solve(gram, calls @ np.where(fitted_on, values, 0))
        residuals[gene] = values - slopes @ calls
        predicted[gene] = slopes @ eqtls.calls[variants]
    return residuals, predicted


class _Model:
    """Expression as its genotypes' prediction plus correlated noise, fitted on some of the samples.

    Every log-likelihood ratio here is against an owner from the same population who was never genotyped.
    """

    def __init__(
        self,
        eqtls: Eqtls,
        adjusted: Eqtls,  # with the covariates taken out, and with the calls of the samples' labels alone
        labels: NDArray,  # (samples,) indices among all genotyped samples
        fitted_on: NDArray,  # (samples,) a mask
    ) -> None:
        residuals, predicted = _regress_on_variants(eqtls, adjusted, fitted_on)
        observed = residuals + predicted[:, labels]
        given_genotypes = _whitening(residuals[:, fitted_on])
        without_genotypes = _whitening(observed[:, fitted_on])
        self._observed = (given_genotypes @ observed).T  # (samples, genes) whitened
        self._predicted = (given_genotypes @ predicted).T  # (all genotyped samples, genes) whitened

        # The information is half the log of the ratio of the two covariances' determinants, in nats.
        self.information = float(np.log(np.diag(given_genotypes) / np.diag(without_genotypes)).sum())
        distances_to_mean = np.sum((without_genotypes @ observed) ** 2, axis=0)
        self._log_density_ungenotyped = self._log_density(distances_to_mean) - self.information  # (samples,)
        distances_to_label = np.sum((self._observed - self._predicted[labels]) ** 2, axis=1)
        self.log_ratio_of_label = self._log_density(distances_to_label) - self._log_density_ungenotyped  # (samples,)

    def _log_density(self, squared_distances: NDArray) -> NDArray:
        """Return the log density of the multivariate t at some squared distances, up to a constant."""
        genes = self._observed.shape[1]
        return -(_T_DF + genes) / 2 * np.log1p(np.maximum(squared_distances, 0) / _T_DF)

    def log_ratios(self, samples: NDArray) -> NDArray:
        """Return the log-likelihood ratio of each possible owner of some samples, (samples, all genotyped samples)."""
        observed = self._observed[samples]
        observed_squares = np.sum(observed**2, axis=1)
        predicted_squares = np.sum(self._predicted**2, axis=1)
        squared_distances = observed_squares[:, None] - 2 * observed @ self._predicted.T + predicted_squares
        return self._log_density(squared_distances) - self._log_density_ungenotyped[samples, None]


def _log_prior_of_owner(genotyped: int, claimed: NDArray) -> NDArray:
    """Return the log prior probability that each genotyped sample is the owner of a mixed-up sample, (genotyped,).

    `claimed` lists the labels of the trusted samples. Half of the prior goes to the other genotypes, which also settles
    a tie between an owner and a repeat of it.
    """
    is_claimed = np.isin(np.arange(genotyped), claimed)
    unclaimed = max(int(np.sum(~is_claimed)), _MIN_UNCLAIMED)
    prior = 1 / genotyped + np.where(is_claimed, 0, 1 / unclaimed)
    return np.log(prior / prior.sum())


def _weigh_other_owners(
    model: _Model, samples: NDArray, *, labels: NDArray, log_prior: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the log-likelihood ratio of a wrong label for some samples, and their best matches, each (samples,).

    If a label is wrong, the owner is as likely to be someone never genotyped as one of the other genotyped samples.
    """
    log_odds = model.log_ratios(samples) + log_prior  # (samples, all genotyped samples)
    log_odds[np.arange(len(samples)), labels[samples]] = -np.inf
    if_genotyped = special.logsumexp(log_odds, axis=1)
    log_ratio = np.logaddexp(if_genotyped, 0) - np.log(2)
    is_named = log_odds.max(axis=1) > np.log(_NAMING_ODDS)
    return log_ratio, np.where(is_named, log_odds.argmax(axis=1), NOBODY)


def _cross_validated_evidence(
    eqtls: Eqtls, adjusted: Eqtls, *, labels: NDArray, is_trusted: NDArray, threads: int
) -> _Evidence:
    """Judge each sample by a fit to the trusted samples of the other folds, which its own label cannot have bent."""
    genotyped = eqtls.calls.shape[1]
    log_prior = _log_prior_of_owner(genotyped, claimed=labels[is_trusted])
    fold_of_sample = np.arange(len(labels)) % _FOLDS
    samples_per_block = max(_COMPARISONS_PER_BLOCK // genotyped, 1)

    def model_without(fold: int) -> _Model:
        return _Model(eqtls, adjusted, labels=labels, fitted_on=is_trusted & (fold_of_sample != fold))

    log_ratio_wrong = np.empty(len(labels))
    best = np.full(len(labels), NOBODY)
    information = 0.0
    for fold, model in enumerate(in_parallel(model_without, range(_FOLDS), threads)):
        information += model.information / _FOLDS
        in_fold = fold_of_sample == fold
        log_ratio_wrong[in_fold] = -model.log_ratio_of_label[in_fold]

        # Only a sample that does not clearly fit its label is compared with all the other genotypes.
        clear_fit = max(model.information / 2, 2 * _MIN_INFORMATION)
        doubted = np.flatnonzero(in_fold & (model.log_ratio_of_label < clear_fit))
        for block in blocks(len(doubted), samples_per_block):
            samples = doubted[block]
            log_ratio_of_others, best_matches = _weigh_other_owners(model, samples, labels=labels, log_prior=log_prior)
            log_ratio_wrong[samples] += log_ratio_of_others
            best[samples] = best_matches
    return _Evidence(log_ratio_wrong=log_ratio_wrong, best=best, information=information)


def _mismatches(log_ratio_wrong: NDArray) -> NDArray:
    """Return a mask of the samples whose label is almost surely wrong, (samples,).

    The rate of wrong labels is learned by EM. It starts at one sample in the cohort, and never falls below that.
    """
    min_rate = 1 / len(log_ratio_wrong)
    rate = min_rate
    for _ in range(_EM_STEPS):
        probabilities = special.expit(log_ratio_wrong + special.logit(rate))
        rate = float(np.clip(probabilities.mean(), min_rate, _MAX_WRONG_RATE))
    return probabilities > _MISMATCH_PROBABILITY


def check_identity(
    eqtls: Eqtls,
    labels: NDArray,  # (samples,) the index among all genotyped samples that each sample is said to have
    covariates: NDArray,  # (rank, samples) orthonormal
    threads: int = 1,
) -> Identity | None:
    """Return the verdict on each sample, or None if the eQTLs tell too little about a person.

    Each round after the first is fitted without the mismatches of the round before.
    """
    if len(labels) > _MAX_SAMPLES_FOR_THREADS:
        threads = 1
    adjusted = Eqtls(
        expression=without(eqtls.expression, covariates),
        calls=without(eqtls.calls[:, labels], covariates),
        columns=eqtls.columns,
    )
    is_trusted = np.ones(len(labels), bool)
    for _ in range(_MAX_ROUNDS):
        evidence = _cross_validated_evidence(eqtls, adjusted, labels=labels, is_trusted=is_trusted, threads=threads)
        mismatch = _mismatches(evidence.log_ratio_wrong)
        has_settled = np.array_equal(is_trusted, ~mismatch)
        if has_settled or mismatch.mean() > _MAX_MISMATCHED_FOR_REFIT:
            break
        is_trusted = ~mismatch
    if evidence.information < _MIN_INFORMATION:
        return None

    match = evidence.log_ratio_wrong < 0
    best = np.select([mismatch, match], [evidence.best, labels], default=NOBODY)
    return Identity(mismatch=mismatch, match=match, best=best)
