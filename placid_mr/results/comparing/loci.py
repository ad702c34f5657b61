"""The locus edges and the causes of two groups or runs, and whether their eQTLs agree in sign."""

from enum import Enum

import numpy as np
import pandas as pd

from placid_mr.core.journal import Journal
from placid_mr.results.comparing.effects import first_reason, found_in, is_replicated, is_true, with_tests
from placid_mr.results.comparing.studies import Studies
from placid_mr.results.comparing.variants import (
    PLACE,
    allele_signs,
    chromosome_key_maps,
    lead_correlations,
    with_place,
)
from placid_mr.results.network import Network
from placid_mr.stats.linkage import PROXY_R2
from placid_mr.tables.cause_columns import NAMED
from placid_mr.tables.comparison_columns import CAUSE_DIFFERENCES, LOCUS_DIFFERENCES

_INDEPENDENT_VARIANTS = 1_000_000  # A genome has about this many, however many were typed.
_MOST_OPPOSITE = 0.25  # Up to this share of the eQTLs may have opposite signs, for reasons of biology or of LD.
_FEWEST_OPPOSITE = 2
_MOST_GENE_SHIFT = 10_000  # Two annotations of one build put the median gene within so many base pairs.
_OF_LOCUS_EDGE = ["locus", "target", "lead_variant", "pos", "effect_allele", "effect", "se", "p_value", "significant"]
_EFFECT_COLUMNS = ["effect_a", "se_a", "effect_b", "se_b", "p_value_a", "p_value_b", "reason"]


class Signs(Enum):
    """How the signs of b's eQTLs stand to a's. The value turns the one into the other."""

    SAME = 1
    OPPOSITE = -1
    MIXED = 0


def _locus_edges(network: Network, key_of: dict[str, str]) -> pd.DataFrame:
    """Return each locus edge with its chromosome, and the stretch of it that the locus takes up."""
    loci = network.loci
    spans = loci[["locus", "chrom"]].assign(
        chrom_key=loci["chrom"].astype(object).map(key_of).astype(object),
        start=loci[["start", "cause_start"]].astype(float).min(axis=1),
        end=loci[["end", "cause_end"]].astype(float).max(axis=1),
    )
    return network.locus_edges[_OF_LOCUS_EDGE].merge(spans, on="locus")


def _matches(of_a: pd.DataFrame, of_b: pd.DataFrame, correlations: pd.DataFrame) -> pd.DataFrame:
    """Return target, locus_a, locus_b and r for the locus edges that are one, each matched once at most.

    They have one target, and either lead variants in LD or loci that overlap.
    """
    pairs = of_a.dropna(subset="chrom_key").merge(of_b, on=["target", "chrom_key"], suffixes=("_a", "_b"))
    pairs = pairs.merge(correlations, how="left", on=["lead_variant_a", "lead_variant_b"])
    overlap = (pairs["start_a"] <= pairs["end_b"]) & (pairs["start_b"] <= pairs["end_a"])
    pairs = pairs[pairs["r"].notna() | overlap]
    pairs = pairs.assign(r2=pairs["r"] ** 2, larger_p=pairs[["p_value_a", "p_value_b"]].max(axis=1))
    pairs = pairs.sort_values(["r2", "larger_p"], ascending=[False, True], kind="stable")
    pairs = pairs.drop_duplicates(["target", "locus_a"]).drop_duplicates(["target", "locus_b"])
    return pairs[["target", "locus_a", "locus_b", "r"]]


def variant_tests(network: Network, *, targets: int) -> int:
    """Return the number of pairs of a variant and a target from which a run's locus edges could have been chosen."""
    return targets * min(
        network.provenance["counts"].get("variants_input", _INDEPENDENT_VARIANTS), _INDEPENDENT_VARIANTS
    )


def _from_whole_genes(causes: pd.DataFrame) -> pd.DataFrame:
    """A cause is the same in two runs, whether or not each could name its layer."""
    return causes.assign(source=causes["gene"].where(causes["gene"] != "", causes["source"]))


class LocusComparison:
    """Matches the locus edges when it is made."""

    def __init__(self, studies: Studies, journal: Journal) -> None:
        self._studies = studies
        self._key_maps = chromosome_key_maps(studies.a, studies.b)
        keys_a, keys_b = self._key_maps
        of_a = _locus_edges(studies.a, keys_a)
        of_b = studies.renamed(_locus_edges(studies.b, keys_b), "target")
        matches = _matches(of_a, of_b, lead_correlations(studies.a, studies.b, self._key_maps))
        if not self._have_one_build(journal):
            matches = matches.iloc[:0]

        def with_suffix(table: pd.DataFrame, suffix: str) -> pd.DataFrame:
            return table.add_suffix(suffix).rename(columns={f"target{suffix}": "target"})

        paired = with_suffix(of_a, "_a").merge(matches, how="left", on=["target", "locus_a"])
        paired = paired.merge(with_suffix(of_b, "_b"), how="outer", on=["target", "locus_b"])
        self._paired = paired.fillna({"locus_a": "", "locus_b": ""})
        self.signs = Signs.SAME if studies.are_groups else self._signs(journal)

    def _have_one_build(self, journal: Journal) -> bool:
        studies = self._studies
        genes = studies.a.genes.merge(studies.renamed(studies.b.genes, "gene_id"), on="gene_id", suffixes=("_a", "_b"))
        # One annotation may give a gene's start where the other gives its TSS, which can be its end.
        ends = [genes[[f"start_{side}", f"end_{side}"]].astype(float).dropna(how="all") for side in "ab"]
        shifts = pd.concat([(ends[0][one] - ends[1][other]).abs() for one in ends[0] for other in ends[1]], axis=1)
        shifts = shifts.min(axis=1).dropna()
        if shifts.empty or shifts.median() <= _MOST_GENE_SHIFT:
            return True
        journal.warn(
            f"The two runs put the median gene {shifts.median():,.0f} base pairs apart, so they have different genome "
            "builds, and no locus was matched. Lift one study over to the other's build."
        )
        return False

    def _signs(self, journal: Journal) -> Signs:
        """Compare the cis-eQTLs that are one variant in both, and the locus edges into genes that both found."""
        studies = self._studies
        keys_a, keys_b = self._key_maps
        of_b = studies.renamed(with_place(studies.b.instruments, keys_b), "gene_id")
        cis = with_place(studies.a.instruments, keys_a).merge(of_b, on=["gene_id", *PLACE], suffixes=("_a", "_b"))
        paired = self._paired
        trans = paired[(found_in(paired) == "both") & ~paired["target"].isin(studies.traits)]
        products = np.append(
            cis["effect_a"] * cis["effect_b"] * allele_signs(cis), trans["effect_a"] * trans["effect_b"] * trans["r"]
        )
        opposite = int(np.sum(products < 0))
        compared = opposite + int(np.sum(products > 0))
        if opposite < _FEWEST_OPPOSITE or opposite <= _MOST_OPPOSITE * compared:
            return Signs.SAME

        is_reversed = opposite >= (1 - _MOST_OPPOSITE) * compared
        if is_reversed:
            cause = (
                "One has its expression upside down, as with the ratios of a two-colour array, or its alleles swapped."
            )
            effect = "Locus edges into genes count as replicated if their signs are opposite too."
        else:
            cause = "Some of one study's alleles or genes are mislabelled."
            effect = "No locus edge is compared in direction."
        journal.warn(
            f"Of the {compared:,} eQTLs that the two runs share, {opposite:,} have opposite signs. {cause} {effect} "
            "Neither those nor effects on traits are pooled. An edge between two genes keeps its sign."
        )
        return Signs.OPPOSITE if is_reversed else Signs.MIXED

    def _all_locus_edges(self, fdr: float) -> pd.DataFrame:
        """Return every locus edge of either study, with b's effect turned to a's allele, and what came of comparing."""
        studies = self._studies
        paired = self._paired.assign(found_in=found_in(self._paired))
        in_a = paired["locus_a"] != ""
        in_b = paired["locus_b"] != ""
        r = paired["r"].astype(float)
        effect_b = paired["effect_b"] * np.sign(r).fillna(1)
        of_studies = studies.why_not_pooled(paired["target"])
        reasons = first_reason(
            *(studies.not_asked(side, paired[["target"]]) for side in "ab"),
            *(studies.sought_none(side, "loci", len(paired)) for side in "ab"),
            *(studies.lacks(side, paired["target"]) for side in "ab"),
            (~in_a, "a has no locus edge there"),
            (~in_b, "b has no locus edge there"),
            (of_studies != "", of_studies),
            (np.full(len(paired), self.signs is not Signs.SAME), "the studies' eQTLs have opposite signs"),
            (r.isna(), "the loci overlap, but the LD of the lead variants is weak or unknown, and so are their signs"),
            (r**2 < PROXY_R2, f"the lead variants have r² below {PROXY_R2}"),
            (paired[["se_a", "se_b"]].isna().any(axis=1), "one of the two has no effect"),
        )

        # Where the direction cannot be told, the place alone counts.
        turn = np.where(paired["target"].isin(studies.traits), self.signs is Signs.SAME, self.signs.value)
        is_contradicted = paired["effect_a"] * effect_b * turn * r.notna() < 0
        return paired.assign(
            effect_b=effect_b,
            r2=np.minimum(r**2, 1),
            reason=reasons,
            is_consistent=in_a & in_b & ~is_contradicted,
            replicated=is_replicated(paired, (in_a & in_b & ~is_contradicted).to_numpy(), fdr),
            chrom=paired["chrom_a"].where(in_a, paired["chrom_b"]),
            effect_allele=paired["effect_allele_a"].where(in_a, paired["effect_allele_b"]),
            target_label=studies.labels_of(paired["target"]),
        )

    def tables(self, fdr: float) -> dict[str, pd.DataFrame]:
        """Return locus_differences and cause_differences, by name."""
        locus_edges = self._all_locus_edges(fdr)
        n_tests = max(variant_tests(each, targets=len(each.genes)) for each in (self._studies.a, self._studies.b))
        found = locus_edges[locus_edges["found_in"] != ""].sort_values(["p_value_a", "p_value_b"], kind="stable")
        causes = self._causes(locus_edges)
        return {
            LOCUS_DIFFERENCES.name: LOCUS_DIFFERENCES.frame(with_tests(found, n_tests=n_tests, fdr=fdr)),
            CAUSE_DIFFERENCES.name: CAUSE_DIFFERENCES.frame(with_tests(causes, n_tests=n_tests, fdr=fdr)),
        }

    def _causes(self, locus_edges: pd.DataFrame) -> pd.DataFrame:
        """A cause is replicated if the other study too makes the gene likelier than not, and the signs allow it."""
        studies = self._studies
        columns = ["source", "target", "locus", "probability", "significant"]
        of_a, of_b = (_from_whole_genes(network.causes)[columns] for network in (studies.a, studies.b))
        of_b = studies.renamed(of_b, "source", "target")
        paired = of_a.merge(of_b, how="outer", on=["source", "target"], suffixes=("_a", "_b"))
        paired = paired.assign(found_in=found_in(paired))
        paired = paired[paired["found_in"] != ""]

        # Each takes the locus edge at which it was found.
        of_locus_edge = ["target", "locus_a", "locus_b", "is_consistent", *_EFFECT_COLUMNS]
        is_found_in_a = is_true(paired["significant_a"])
        parts = [
            paired[is_found]
            .drop(columns=f"locus_{other}")
            .merge(locus_edges[of_locus_edge], on=["target", f"locus_{side}"])
            for side, other, is_found in (("a", "b", is_found_in_a), ("b", "a", ~is_found_in_a))
        ]
        causes = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
        is_named_in_both = (causes[["probability_a", "probability_b"]] > NAMED).all(axis=1)
        not_asked = (studies.not_asked(side, causes[["source", "target"]]) for side in "ab")
        not_sought = (studies.sought_none(side, "causes", len(causes)) for side in "ab")
        return causes.assign(
            reason=first_reason(*not_asked, *not_sought, (causes["reason"] != "", causes["reason"])),
            replicated=is_named_in_both & causes["is_consistent"],
            source_label=studies.labels_of(causes["source"]),
            target_label=studies.labels_of(causes["target"]),
        ).sort_values(["probability_a", "probability_b"], ascending=False, kind="stable")
