"""Null distributions, on the log scale because real eQTLs underflow.

Under independence the distance statistic tends to Σ λ_a μ_b χ²₁, where λ and μ are the eigenvalues
of the two doubly centred distance matrices, each set scaled to sum to 1.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from placid_mr.core.compute import compiled

Z_95 = float(special.ndtri(0.975))  # half of a 95% interval, in standard errors
LEADING = 4  # Eigenvalues kept one by one. The rest act as one chi-square with their mean and variance.
_NEAR_MEAN = 0.05  # The saddlepoint is 0/0 at the mean, and is interpolated across this.
_SHORTFALL = 0.04  # The saddlepoint runs up to this much below an exact χ²₁ in the tail, so it is added back.
_TABLE_SHARES, _TABLE_STEPS, _TABLE_ROOT = 33, 1024, 6.0  # a grid that reaches p of about 1e-9


def spectrum(sorted_values: NDArray) -> NDArray:
    """The LEADING scaled eigenvalues of one variable's doubly centred distance matrix."""
    n = len(sorted_values)
    gaps = np.diff(sorted_values)
    share = (np.arange(1, n) / n)[gaps > 0]
    root = np.sqrt(gaps[gaps > 0])[:, None]
    if len(share) == 0:
        return np.eye(LEADING)[0]

    def brownian_bridge(vectors: NDArray) -> NDArray:
        """Multiply by √gap_s (min(F_s, F_t) − F_s F_t) √gap_t, which has the same eigenvalues."""
        weighted, f = root * vectors, share[:, None]
        above = np.cumsum((weighted * (1 - f))[::-1], axis=0)[::-1] - weighted * (1 - f)
        return root * ((1 - f) * np.cumsum(weighted * f, axis=0) + f * above)

    if len(share) <= 32:
        basis = np.eye(len(share))
    else:  # Sines are the eigenvectors for a uniform variable, and a good start for any other.
        basis = root * np.sin(np.pi * np.outer(share, np.arange(1, 2 * LEADING + 1)))
        for _ in range(2):
            basis = np.linalg.qr(brownian_bridge(basis))[0]
    eigenvalues = np.linalg.eigvalsh(basis.T @ brownian_bridge(basis))[::-1][:LEADING]
    trace = np.sum(root[:, 0] ** 2 * share * (1 - share))
    return np.pad(np.maximum(eigenvalues, 0) / trace, (0, LEADING - len(eigenvalues)))


@compiled
def _saddlepoint(statistic: float, weights: NDArray, df: NDArray) -> float:
    """log P(Σ weight · χ²_df > statistic), by Lugannani and Rice's formula with its second-order term.

    The first weight is the largest. The statistic must not be at the mean, where the formula is 0/0.
    """
    if not statistic > 1e-12:
        return 0.0
    top = weights[0]
    # In u = 1 / (1 − 2·top·s) the saddlepoint equation is concave, so Newton rises to the root.
    u = statistic / (top * df.sum())
    for _ in range(100):
        value = slope = 0.0
        for i in range(len(weights)):
            ratio = weights[i] / top
            inverse = 1 / (u * (1 - ratio) + ratio)
            value += df[i] * weights[i] * u * inverse
            slope += df[i] * weights[i] * ratio * inverse * inverse
        step = (statistic - value) / slope
        u += step
        if abs(step) < 1e-11 * u:
            break
    s = (1 - 1 / u) / (2 * top)
    cumulant = second = third = fourth = 0.0
    for i in range(len(weights)):
        ratio = weights[i] / top
        shrink = (u * (1 - ratio) + ratio) / u
        tilted = weights[i] / shrink
        cumulant -= 0.5 * df[i] * math.log(shrink)
        second += 2 * df[i] * tilted**2
        third += 8 * df[i] * tilted**3
        fourth += 48 * df[i] * tilted**4
    skew, kurtosis = third / second**1.5, fourth / second**2
    v, r = s * math.sqrt(second), math.copysign(math.sqrt(2 * (s * statistic - cumulant)), s)
    correction = (1 + kurtosis / 8 - 5 * skew**2 / 24) / v - skew / (2 * v**2) - 1 / v**3
    log_density = -0.5 * r * r - 0.5 * math.log(2 * math.pi)
    if r > 30:  # Here the normal tail cancels the terms in r.
        return log_density + math.log(correction * (1 + _SHORTFALL))
    p = 0.5 * math.erfc(r / math.sqrt(2)) + math.exp(log_density) * (correction - 1 / r + 1 / r**3)
    return min(math.log(p * (1 + _SHORTFALL * (1 - p) ** 3)), 0.0)


@compiled
def mixture_log_tail(statistic: float, first: NDArray, second: NDArray, sum_of_squares: float) -> float:
    """log p of one pair, from both spectra and Σ (λ_a μ_b)² over all their eigenvalues."""
    weights, df = np.empty(LEADING * LEADING + 1), np.ones(LEADING * LEADING + 1)
    used, mean_left, squares_left = 0, 1.0, sum_of_squares
    for a in range(LEADING):
        for b in range(LEADING):
            weight = first[a] * second[b]
            if weight > 1e-9:
                weights[used] = weight
                used += 1
                mean_left -= weight
                squares_left -= weight * weight
    if mean_left > 1e-6:
        weights[used] = min(max(squares_left / mean_left, 1e-4 * mean_left), weights[0])
        df[used] = mean_left / weights[used]
        used += 1
    weights, df = weights[:used], df[:used]
    if abs(statistic - 1) >= _NEAR_MEAN:
        return _saddlepoint(statistic, weights, df)
    below, above = _saddlepoint(1 - _NEAR_MEAN, weights, df), _saddlepoint(1 + _NEAR_MEAN, weights, df)
    return below + (above - below) * (statistic - 1 + _NEAR_MEAN) / (2 * _NEAR_MEAN)


@compiled
def genotype_table(gene_spectrum: NDArray, gene_squares: float) -> NDArray:
    """log p on a grid of a genotype's second eigenvalue and √statistic, for one gene spectrum."""
    table = np.empty((_TABLE_SHARES, _TABLE_STEPS))
    genotype = np.zeros(LEADING)
    for row in range(_TABLE_SHARES):
        genotype[1] = 0.5 * row / (_TABLE_SHARES - 1)
        genotype[0] = 1 - genotype[1]
        squares = gene_squares * (genotype[0] ** 2 + genotype[1] ** 2)
        for step in range(_TABLE_STEPS):
            statistic = genotype[0] * (_TABLE_ROOT * step / (_TABLE_STEPS - 1)) ** 2
            table[row, step] = mixture_log_tail(statistic, genotype, gene_spectrum, squares)
    return table


@compiled
def log_tails(
    statistics: NDArray, spectra: NDArray, squares: NDArray, gene_spectra: NDArray, gene_squares: NDArray,
    table: NDArray, tabulated: NDArray,
) -> NDArray:  # fmt: skip
    """log p for (genes, instruments) statistics, read off the table where it applies."""
    log_p = np.empty_like(statistics)
    scale = (_TABLE_STEPS - 1) ** 2 / _TABLE_ROOT**2 / spectra[:, 0]
    for gene in range(statistics.shape[0]):
        for column in range(statistics.shape[1]):
            statistic = max(statistics[gene, column], 0.0)
            across = math.sqrt(statistic * scale[column])
            if tabulated[gene] and spectra[column, 2] == 0 and across < _TABLE_STEPS - 1:
                down = 2 * spectra[column, 1] * (_TABLE_SHARES - 1)
                row, step = min(int(down), _TABLE_SHARES - 2), int(across)
                down, across = down - row, across - step
                upper = table[row, step] + across * (table[row, step + 1] - table[row, step])
                lower = table[row + 1, step] + across * (table[row + 1, step + 1] - table[row + 1, step])
                log_p[gene, column] = upper + down * (lower - upper)
            else:
                log_p[gene, column] = mixture_log_tail(
                    statistic, spectra[column], gene_spectra[gene], squares[column] * gene_squares[gene]
                )
    return log_p


def log_t_tail(t: ArrayLike, df: ArrayLike) -> NDArray:
    """Two-sided log p of Student's t, finite far beyond where p underflows."""
    size, dof = np.broadcast_arrays(np.minimum(np.abs(t), 1e100), np.asarray(df, float))
    p = 2 * special.stdtr(dof, -size)
    far = np.maximum(size, 1.0)
    leading_term = (
        -0.5 * dof * np.log1p(far**2 / dof)
        + 0.5 * np.log1p(dof / far**2)
        - np.log(dof / 2)
        - special.betaln(dof / 2, 0.5)
    )
    return np.where(p > 1e-290, np.log(np.maximum(p, 1e-290)), leading_term)


def p_from_log(log_p: ArrayLike) -> NDArray:
    """p-values, held at 1e-300 so that none is written as zero."""
    return np.maximum(np.exp(np.asarray(log_p, float)), 1e-300)
