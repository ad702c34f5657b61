"""Null distributions, on the log scale because the p-values of real eQTLs underflow.

Under independence the distance statistic tends to Σ λ_a μ_b χ²₁, where λ and μ are the eigenvalues of the doubly
centred distance matrices of the instrument and of the gene. Each set is scaled to sum to 1. A variable's *spectrum* is
the largest few of its eigenvalues, and its *sum of squares* is that of all of them.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from placid_mr.core.compute import compiled

Z_95 = float(special.ndtri(0.975))  # half of a 95% interval, in standard errors

# A spectrum has this many eigenvalues. The rest act as one chi-square with their mean and variance.
SPECTRUM_SIZE = 4
_MAX_GAPS_FOR_FULL_BASIS = 32  # With more gaps between distinct values, the eigenvalues are found by iteration.
_SUBSPACE_ITERATIONS = 2

_NEAR_MEAN = 0.05  # The saddlepoint formula is 0/0 at the mean, and is interpolated within this distance of it.
_SHORTFALL = 0.04  # The saddlepoint runs up to this much below an exact χ²₁ in the tail, so it is added back.
_ZERO_STATISTIC = 1e-12  # A statistic no larger than this has p = 1.
_MAX_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-11  # Newton's method stops at a step below this share of the value.
_FAR_TAIL_Z = 30  # Beyond this, the saddlepoint formula is worked out on the log scale.
_MIN_WEIGHT = 1e-9  # A chi-square with no more weight gets no term of its own.
_MIN_REMAINDER = 1e-6  # If the remaining weights sum to no more than this, they are left out.
_MIN_REMAINDER_SHARE = 1e-4  # The one chi-square that stands for them has at least this share of their sum as weight.

_TABLE_ROWS = 33  # The table's rows are values of a genotype's second eigenvalue, from 0 to ½.
_TABLE_COLUMNS = 1024  # Its columns are values of √(statistic / first eigenvalue), from 0 to _TABLE_MAX_ROOT.
_TABLE_MAX_ROOT = 6.0  # This reaches a p of about 1e-9.

_MAX_T = 1e100  # A larger t counts as this, whose square is still finite.
_NEAR_UNDERFLOW = 1e-290  # Below this p, the tail of t comes from its leading term.
_MIN_P = 1e-300  # No p-value is written as zero.


def spectrum(sorted_values: NDArray) -> NDArray:
    """Return the largest scaled eigenvalues of one variable's doubly centred distance matrix, (SPECTRUM_SIZE,).

    That matrix has the eigenvalues of √gap_s (min(F_s, F_t) − F_s F_t) √gap_t, the covariance of a Brownian bridge.
    There s and t run over the gaps between distinct values, and F is the share of the samples below a gap.
    """
    samples = len(sorted_values)
    gaps = np.diff(sorted_values)
    is_gap = gaps > 0
    if not is_gap.any():
        return np.eye(SPECTRUM_SIZE)[0]
    share_below = (np.arange(1, samples) / samples)[is_gap, None]  # (gaps, 1)
    share_above = 1 - share_below
    root_gaps = np.sqrt(gaps[is_gap])[:, None]

    def times_bridge(vectors: NDArray) -> NDArray:
        """Multiply by the bridge's covariance with two running sums, and without building it."""
        weighted = root_gaps * vectors  # (gaps, vectors)
        sum_up_to = np.cumsum(weighted * share_below, axis=0)
        upper_terms = weighted * share_above
        sum_beyond = np.cumsum(upper_terms[::-1], axis=0)[::-1] - upper_terms
        return root_gaps * (share_above * sum_up_to + share_below * sum_beyond)

    if len(root_gaps) <= _MAX_GAPS_FOR_FULL_BASIS:
        basis = np.eye(len(root_gaps))
    else:
        # Sines are the eigenvectors for a uniform variable, and a good start for any other.
        frequencies = np.arange(1, 2 * SPECTRUM_SIZE + 1)
        basis = root_gaps * np.sin(np.pi * np.outer(share_below, frequencies))
        for _ in range(_SUBSPACE_ITERATIONS):
            basis, _ = np.linalg.qr(times_bridge(basis))

    ascending = np.linalg.eigvalsh(basis.T @ times_bridge(basis))
    largest = np.maximum(ascending[::-1][:SPECTRUM_SIZE], 0)
    trace = np.sum(root_gaps**2 * share_below * share_above)
    return np.pad(largest / trace, (0, SPECTRUM_SIZE - len(largest)))


@compiled
def _saddlepoint_log_tail(statistic: float, weights: NDArray, df: NDArray) -> float:
    """Return log P(Σ weight · χ²_df > statistic), by Lugannani and Rice's formula with its second-order term.

    `weights` and `df` are (terms,), and the first weight is the largest. The statistic must not be at the mean, where
    the formula is 0/0. For the cumulant generating function K, the saddlepoint s solves K′(s) = statistic, and

        p = 1 − Φ(r) + φ(r) · (correction − 1/r + 1/r³),
        correction = (1 + kurtosis/8 − 5 skew²/24) / v − skew / 2v² − 1/v³,

    where r = ±√(2 (s · statistic − K(s))) has the sign of s, and v = s √K″(s).
    """
    if not statistic > _ZERO_STATISTIC:
        return 0.0
    largest = weights[0]

    # In u = 1 / (1 − 2 · largest · s) the saddlepoint equation is concave, so Newton's method rises to the root.
    u = statistic / (largest * df.sum())
    for _ in range(_MAX_NEWTON_STEPS):
        first_derivative = 0.0
        slope_in_u = 0.0
        for term in range(len(weights)):
            ratio = weights[term] / largest
            inverse = 1 / (u * (1 - ratio) + ratio)
            first_derivative += df[term] * weights[term] * u * inverse
            slope_in_u += df[term] * weights[term] * ratio * inverse * inverse
        step = (statistic - first_derivative) / slope_in_u
        u += step
        if abs(step) < _NEWTON_TOLERANCE * u:
            break
    s = (1 - 1 / u) / (2 * largest)

    generating_function = 0.0
    second_derivative = 0.0
    third_derivative = 0.0
    fourth_derivative = 0.0
    for term in range(len(weights)):
        ratio = weights[term] / largest
        shrinkage = (u * (1 - ratio) + ratio) / u  # 1 − 2 · weight · s
        tilted_weight = weights[term] / shrinkage
        generating_function -= 0.5 * df[term] * math.log(shrinkage)
        second_derivative += 2 * df[term] * tilted_weight**2
        third_derivative += 8 * df[term] * tilted_weight**3
        fourth_derivative += 48 * df[term] * tilted_weight**4

    skew = third_derivative / second_derivative**1.5
    kurtosis = fourth_derivative / second_derivative**2
    v = s * math.sqrt(second_derivative)
    r = math.copysign(math.sqrt(2 * (s * statistic - generating_function)), s)
    correction = (1 + kurtosis / 8 - 5 * skew**2 / 24) / v - skew / (2 * v**2) - 1 / v**3
    log_density = -0.5 * r * r - 0.5 * math.log(2 * math.pi)
    if r > _FAR_TAIL_Z:  # Here the normal tail cancels the terms in r.
        return log_density + math.log(correction * (1 + _SHORTFALL))
    normal_tail = 0.5 * math.erfc(r / math.sqrt(2))
    p = normal_tail + math.exp(log_density) * (correction - 1 / r + 1 / r**3)
    raised_p = p * (1 + _SHORTFALL * (1 - p) ** 3)
    return min(math.log(raised_p), 0.0)


@compiled
def mixture_log_tail(
    statistic: float, instrument_spectrum: NDArray, gene_spectrum: NDArray, sum_of_squares: float
) -> float:
    """Return the log p of one pair. `sum_of_squares` is Σ (λ_a μ_b)² over all the eigenvalues of both."""
    max_terms = SPECTRUM_SIZE * SPECTRUM_SIZE + 1
    weights = np.empty(max_terms)
    df = np.ones(max_terms)
    terms = 0
    mean_left = 1.0
    squares_left = sum_of_squares
    for a in range(SPECTRUM_SIZE):
        for b in range(SPECTRUM_SIZE):
            weight = instrument_spectrum[a] * gene_spectrum[b]
            if weight > _MIN_WEIGHT:
                weights[terms] = weight
                terms += 1
                mean_left -= weight
                squares_left -= weight * weight

    if mean_left > _MIN_REMAINDER:
        # One more chi-square has the mean and the variance of all the rest. The first weight must stay the largest.
        matching_weight = max(squares_left / mean_left, _MIN_REMAINDER_SHARE * mean_left)
        weights[terms] = min(matching_weight, weights[0])
        df[terms] = mean_left / weights[terms]
        terms += 1
    weights = weights[:terms]
    df = df[:terms]

    if abs(statistic - 1) >= _NEAR_MEAN:
        return _saddlepoint_log_tail(statistic, weights, df)
    below = _saddlepoint_log_tail(1 - _NEAR_MEAN, weights, df)
    above = _saddlepoint_log_tail(1 + _NEAR_MEAN, weights, df)
    return below + (above - below) * (statistic - 1 + _NEAR_MEAN) / (2 * _NEAR_MEAN)


@compiled
def genotype_table(gene_spectrum: NDArray, gene_sum_of_squares: float) -> NDArray:
    """Return the log p of any genotype against genes of one spectrum, on a grid, (_TABLE_ROWS, _TABLE_COLUMNS).

    A genotype has only two eigenvalues, which sum to 1, so the second one fixes its spectrum.
    """
    table = np.empty((_TABLE_ROWS, _TABLE_COLUMNS))
    genotype_spectrum = np.zeros(SPECTRUM_SIZE)
    for row in range(_TABLE_ROWS):
        genotype_spectrum[1] = 0.5 * row / (_TABLE_ROWS - 1)
        genotype_spectrum[0] = 1 - genotype_spectrum[1]
        sum_of_squares = gene_sum_of_squares * (genotype_spectrum[0] ** 2 + genotype_spectrum[1] ** 2)
        for column in range(_TABLE_COLUMNS):
            root = _TABLE_MAX_ROOT * column / (_TABLE_COLUMNS - 1)
            statistic = genotype_spectrum[0] * root**2
            table[row, column] = mixture_log_tail(statistic, genotype_spectrum, gene_spectrum, sum_of_squares)
    return table


@compiled
def log_tails(
    statistics: NDArray,  # (genes, instruments) with a null mean of 1
    instrument_spectra: NDArray,  # (instruments, SPECTRUM_SIZE)
    instrument_sums_of_squares: NDArray,  # (instruments,)
    gene_spectra: NDArray,  # (genes, SPECTRUM_SIZE)
    gene_sums_of_squares: NDArray,  # (genes,)
    table: NDArray,  # from `genotype_table`
    fits_table: NDArray,  # (genes,) true where the gene has the spectrum that the table was made for
) -> NDArray:
    """Return log p, (genes, instruments). Where the table applies, it is read off by bilinear interpolation."""
    log_p = np.empty_like(statistics)
    to_squared_column = (_TABLE_COLUMNS - 1) ** 2 / _TABLE_MAX_ROOT**2 / instrument_spectra[:, 0]
    for gene in range(statistics.shape[0]):
        for instrument in range(statistics.shape[1]):
            statistic = max(statistics[gene, instrument], 0.0)
            exact_column = math.sqrt(statistic * to_squared_column[instrument])
            # An instrument with no third eigenvalue is a genotype.
            if fits_table[gene] and instrument_spectra[instrument, 2] == 0 and exact_column < _TABLE_COLUMNS - 1:
                exact_row = 2 * instrument_spectra[instrument, 1] * (_TABLE_ROWS - 1)
                row = min(int(exact_row), _TABLE_ROWS - 2)
                column = int(exact_column)
                down = exact_row - row
                across = exact_column - column
                upper = table[row, column] + across * (table[row, column + 1] - table[row, column])
                lower = table[row + 1, column] + across * (table[row + 1, column + 1] - table[row + 1, column])
                log_p[gene, instrument] = upper + down * (lower - upper)
            else:
                log_p[gene, instrument] = mixture_log_tail(
                    statistic,
                    instrument_spectra[instrument],
                    gene_spectra[gene],
                    instrument_sums_of_squares[instrument] * gene_sums_of_squares[gene],
                )
    return log_p


def log_t_tail(t: ArrayLike, df: ArrayLike) -> NDArray:
    """Return the two-sided log p of Student's t, which stays finite far beyond where p underflows."""
    abs_t, degrees = np.broadcast_arrays(np.minimum(np.abs(t), _MAX_T), np.asarray(df, float))
    p = 2 * special.stdtr(degrees, -abs_t)
    far_t = np.maximum(abs_t, 1.0)  # This keeps the leading term finite where it is not used.
    log_leading_term = (
        -0.5 * degrees * np.log1p(far_t**2 / degrees)
        + 0.5 * np.log1p(degrees / far_t**2)
        - np.log(degrees / 2)
        - special.betaln(degrees / 2, 0.5)
    )
    return np.where(p > _NEAR_UNDERFLOW, np.log(np.maximum(p, _NEAR_UNDERFLOW)), log_leading_term)


def p_from_log(log_p: ArrayLike) -> NDArray:
    """Return p-values from their logs, held at 1e-300 so that none is written as zero."""
    return np.maximum(np.exp(np.asarray(log_p, float)), _MIN_P)
