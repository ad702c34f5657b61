"""Sizes past which a job is refused rather than left to run for days."""

from placid_mr.core.errors import InputError

MIN_SAMPLES = 12  # an intercept, a slope and MIN_RESIDUAL_DF
MIN_RESIDUAL_DF = 10  # With fewer, a variance is a guess.
MAX_SAMPLES = 2_000_000  # This and the next three lie past any real study, and catch a damaged file.
MAX_VARIANTS = 1_000_000_000
MAX_GENES = 1_000_000
MAX_LINE_BYTES = 256 * 2**20
MAX_SUBSETS = 200  # of instruments for one pair, each with its own fit
MAX_DENSE_KINSHIP = 4000  # samples: 128 MB a copy, and seconds to decompose. A larger kinship is sparse.
MAX_FAMILY = 500  # samples joined in a sparse kinship
MAX_ESTIMATED_PAIRS = 1_000_000  # hours of work
MAX_PAPER_TESTS = 20_000_000  # That method holds all its tests in memory.


def refuse_above(limit: int, size: int, what: str, where: str, fix: str) -> None:
    if size > limit:
        raise InputError(f"{where}: {size:,} {what} is past the limit of {limit:,}. {fix}")


def refuse_too_many_pairs(pairs: int) -> None:
    refuse_above(
        MAX_ESTIMATED_PAIRS,
        pairs,
        "gene pairs to estimate",
        "the screen",
        "So many usually means population structure or batches: give genotype PCs with --covariates, "
        "or an expression matrix of fewer genes.",
    )
