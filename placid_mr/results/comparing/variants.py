"""The variants of two studies, matched by position and alleles, and never by name."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.io.chromosomes import chromosome_keys
from placid_mr.results.network import Network

PLACE = ["chrom_key", "pos"]
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_NO_ALLELE = ("", "minor", "major")  # The input named none.


def chromosome_key_maps(a: Network, b: Network) -> list[dict[str, str]]:
    """Return for each study the key of each of its chromosomes, which is the same however the two spell it."""

    def names(network: Network) -> set[str]:
        return {*network.genes["chrom"], *network.loci["chrom"], *network.instruments["chrom"]} - {""}

    return chromosome_keys(names(a), names(b))


def with_place(variants: pd.DataFrame, key_of: dict[str, str]) -> pd.DataFrame:
    """Return the rows that have a position, with the columns of PLACE."""
    placed = variants.assign(chrom_key=variants["chrom"].astype(object).map(key_of).astype(object))
    return placed.dropna(subset=PLACE)


def allele_signs(at_one_place: pd.DataFrame) -> NDArray:
    """Return 1 for each row where a and b count the same allele, −1 where they count opposite ones, and else 0.

    The columns are effect_allele and other_allele, each ending in _a and _b. A/T and C/G variants are taken as written,
    unless other variants show that the two studies are not on one strand.
    """
    effect_a, other_a, effect_b, other_b = (
        np.array([allele.upper() if allele not in _NO_ALLELE else "" for allele in at_one_place[column]], object)
        for column in ("effect_allele_a", "other_allele_a", "effect_allele_b", "other_allele_b")
    )

    def signs_against(effect: NDArray, other: NDArray) -> NDArray:
        same = (effect_a == effect) & (other_a == other)
        swapped = (effect_a == other) & (other_a == effect)
        return same.astype(int) - swapped

    def on_other_strand(alleles: NDArray) -> NDArray:
        return np.array([allele.translate(_OTHER_STRAND)[::-1] for allele in alleles], object)

    as_written = signs_against(effect_b, other_b)
    turned = signs_against(on_other_strand(effect_b), on_other_strand(other_b))
    strands_differ = ((as_written == 0) & (turned != 0)).any()
    return as_written + turned if strands_differ else as_written


def lead_correlations(a: Network, b: Network, key_maps: list[dict[str, str]]) -> pd.DataFrame:
    """Return lead_variant_a, lead_variant_b and r, for the lead variants that are one variant or share a proxy.

    r is between their effect alleles. Through a shared proxy it is the product of the two studies' own.
    """
    of_a, of_b = (with_place(network.proxies, keys) for network, keys in zip((a, b), key_maps, strict=True))
    shared = of_a.merge(of_b, on=PLACE, suffixes=("_a", "_b"))
    shared = shared.assign(r=shared["r_a"] * shared["r_b"] * allele_signs(shared))
    shared = shared[shared["r"] != 0].sort_values("r", key=np.abs, ascending=False, kind="stable")
    leads = ["lead_variant_a", "lead_variant_b"]
    return shared.drop_duplicates(leads)[[*leads, "r"]]
