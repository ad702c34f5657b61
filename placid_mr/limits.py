"""Sizes past which a job is refused rather than left to run for days."""

from placid_mr.errors import InputError

MIN_SAMPLES = 12
MIN_RESIDUAL_DF = 10
MAX_SAMPLES = 2_000_000
MAX_VARIANTS = 1_000_000_000
MAX_GENES = 1_000_000
MAX_LINE_BYTES = 256 * 2**20
MAX_SUBSETS = 200
MAX_DENSE_KINSHIP = 4000  # samples: 128 MB a copy, and seconds to decompose. A larger kinship is sparse.
MAX_FAMILY = 500  # samples joined in a sparse kinship
MAX_ESTIMATED_PAIRS = 1_000_000
MAX_PAPER_TESTS = 20_000_000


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
        "or narrow the genes with --select.",
    )
