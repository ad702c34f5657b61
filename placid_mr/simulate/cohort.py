"""A simulated cohort as files: PLINK genotypes in LD blocks, expression, positions and the true network."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.core.compute import blocks
from placid_mr.core.errors import InputError
from placid_mr.core.limits import MAX_GENES, MAX_SAMPLES, MAX_VARIANTS, MIN_SAMPLES
from placid_mr.core.settings import SHARE, Rule
from placid_mr.export.atomic import whole_folder
from placid_mr.simulate.case_control import regulate_in_groups
from placid_mr.simulate.designs import (
    EDGE_EFFECTS,
    PLEIOTROPIC_VARIANCES,
    background,
    eqtl_variances,
    random_effects,
    regulate,
    signed_uniform,
)
from placid_mr.simulate.files import BED_MAGIC, RECORD, bed_records, edge_table, gene_ids, variant_id, write_beside_bed

MIN_GENOTYPE_SD = 1e-9  # This keeps a variant that does not vary from being divided by zero.

_LD_BLOCK = 10  # the number of variants in an LD block
_REDRAW_CHANCE = 0.12  # Within an LD block, a haplotype forgets its previous variant with this chance.
_LD_BLOCK_FREQUENCIES = (0.12, 0.48)  # the range of an LD block's mean allele frequency
_FREQUENCY_SD = 0.03  # of a variant's frequency about that mean
_FREQUENCY_LIMITS = (0.02, 0.5)
_SAMPLE_BLOCKS_AT_ONCE = 2**18  # The LD blocks that are drawn at once, times the samples, come to about this.
_SECOND_EQTL_CHANCE = 0.75

# These are in base pairs. All but the chromosome shrink if the genes would not fit.
_GENE_SPACING = 12_000_000
_LONGEST_CHROMOSOME = 140_000_000
_GENE_LENGTH = 20_000
_CIS_REACH = 400_000  # A gene's variants lie up to this far on each side of its start.


@dataclass(frozen=True)
class CohortDesign:
    """The size and the make-up of a simulated cohort. A value out of range raises an InputError."""

    samples: int
    genes: int
    variants: int
    chromosomes: int
    eqtl_share: float  # of the genes that have a cis-eQTL
    edges_per_gene: float  # the mean number of true edges
    pleiotropy: float  # the share of genes with an eQTL whose variant also acts elsewhere
    seed: int
    pathway: int = 0  # the genes of a pathway that differs between cases and controls

    def __post_init__(self) -> None:
        rules = {
            "samples": Rule("integer", low=MIN_SAMPLES, high=MAX_SAMPLES),
            "genes": Rule("integer", low=2, high=MAX_GENES),
            "variants": Rule("integer", low=1, high=MAX_VARIANTS),
            "chromosomes": Rule("integer", low=1, high=22),
            "eqtl_share": SHARE,
            "edges_per_gene": Rule("number", low=0, high=5),
            "pleiotropy": SHARE,
            "seed": Rule("integer"),
            "pathway": Rule("integer", low=0, high=round(self.eqtl_share * self.genes)),  # Each of them has an eQTL.
        }
        for name, rule in rules.items():
            rule.parse(name, getattr(self, name))
        min_variants = 2 * _LD_BLOCK * self.genes  # A gene's two eQTLs each need an LD block.
        if self.variants < min_variants:
            raise InputError(
                f"--variants is {self.variants:,}, too few for {self.genes:,} genes to have LD blocks of their own. "
                f"Ask for at least {min_variants:,}."
            )


def spread_over_chromosomes(count: int, chromosomes: int) -> tuple[NDArray, NDArray]:
    """Share some items out evenly, in order. Return each one's chromosome and its number on that, both from 1."""
    indices = np.arange(count)
    chrom = indices * chromosomes // count + 1
    first_on_chromosome = np.searchsorted(chrom, chrom)
    return chrom, indices - first_on_chromosome + 1


def _lay_out_genome(design: CohortDesign) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return tables of the genes and the variants. The genes are evenly spaced, each amid its own run of variants."""
    chrom, number_on_chromosome = spread_over_chromosomes(design.genes, design.chromosomes)
    spacing = min(_GENE_SPACING, _LONGEST_CHROMOSOME // number_on_chromosome.max())
    start = number_on_chromosome * spacing
    end = start + min(_GENE_LENGTH, spacing // 2)
    genes = pd.DataFrame({"gene_id": gene_ids(design.genes), "chrom": chrom, "start": start, "end": end})

    # The whole part of this is a variant's gene, and the fraction is how far along that gene's run it lies.
    along = np.arange(design.variants) * design.genes / design.variants
    gene = along.astype(int)
    run_length = min(2 * _CIS_REACH, spacing)
    offset = (along - gene - 0.5) * run_length
    variants = pd.DataFrame({"chrom": chrom[gene], "gene": gene, "pos": (start[gene] + offset).astype(int)})
    return genes, variants


def _draw_ld_blocks(rng: Generator, count: int, samples: int) -> NDArray:
    """Return the allele counts of whole LD blocks, (count · _LD_BLOCK, samples).

    A haplotype has the allele where its uniform draw is below the frequency. It keeps one draw from variant to variant
    until it redraws, which makes the LD.
    """
    block_frequencies = rng.uniform(*_LD_BLOCK_FREQUENCIES, size=(count, 1))
    deviations = rng.normal(0, _FREQUENCY_SD, size=(count, _LD_BLOCK))
    frequencies = np.clip(block_frequencies + deviations, *_FREQUENCY_LIMITS)

    genotypes = np.empty((count, _LD_BLOCK, samples), np.uint8)
    draws = rng.random((count, 2, samples), np.float32)  # one for each haplotype
    for variant in range(_LD_BLOCK):
        # A uniform value that is below the chance is uniform again once divided by it, so it is also the new draw.
        fresh = rng.random(draws.shape, np.float32)
        draws = np.where(fresh < _REDRAW_CHANCE, fresh / np.float32(_REDRAW_CHANCE), draws)
        has_allele = draws < frequencies[:, variant, None, None]
        genotypes[:, variant] = has_allele.sum(axis=1, dtype=np.uint8)
    return genotypes.reshape(-1, samples)


def _write_bed(path: Path, rng: Generator, design: CohortDesign, causal: NDArray) -> NDArray:
    """Draw and write all the genotypes. Return those at the indices `causal`, as (causal variants, samples)."""
    causal_genotypes = np.empty((len(causal), design.samples), np.uint8)
    variants_at_once = _LD_BLOCK * max(_SAMPLE_BLOCKS_AT_ONCE // design.samples, 1)
    with path.open("wb") as stream:
        stream.write(BED_MAGIC)
        for block in blocks(design.variants, variants_at_once):
            size = block.stop - block.start
            genotypes = _draw_ld_blocks(rng, math.ceil(size / _LD_BLOCK), design.samples)[:size]
            is_in_block = (causal >= block.start) & (causal < block.stop)
            causal_genotypes[is_in_block] = genotypes[causal[is_in_block] - block.start]
            stream.write(bed_records(genotypes))
    return causal_genotypes


def _draw_cis_eqtls(rng: Generator, design: CohortDesign, variants: pd.DataFrame) -> pd.DataFrame:
    """Return a table of variant, gene and effect, with one eQTL for a gene, or two in different LD blocks."""
    count = round(design.eqtl_share * design.genes)
    genes = np.sort(rng.permutation(design.genes)[:count])

    # One eQTL lies within a margin of each end of the gene's run of variants, with at least an LD block between them.
    start = np.searchsorted(variants["gene"], genes, side="left")
    stop = np.searchsorted(variants["gene"], genes, side="right")
    run_length = stop - start
    margin = np.minimum(run_length // 3, (run_length - _LD_BLOCK) // 2)
    first = start + rng.integers(margin)
    second = stop - 1 - rng.integers(margin)
    indices = np.column_stack([first, second])  # (genes, 2)

    sizes = np.sqrt(eqtl_variances(rng, count, snps=2))
    effects = sizes * rng.choice([-1, 1], indices.shape)
    has_second = rng.random(count) < _SECOND_EQTL_CHANCE
    kept = np.column_stack([np.ones(count, bool), has_second])
    return pd.DataFrame({"variant": indices[kept], "gene": np.repeat(genes, kept.sum(axis=1)), "effect": effects[kept]})


def _draw_pleiotropic_effects(rng: Generator, design: CohortDesign, cis: pd.DataFrame) -> pd.DataFrame:
    """Return a table like `cis`, in which one eQTL of each of some genes acts on another gene."""
    one_per_gene = cis.groupby("gene").sample(1, random_state=rng) if len(cis) else cis
    chosen = one_per_gene[rng.random(len(one_per_gene)) < design.pleiotropy]
    other_genes = (chosen["gene"] + rng.integers(1, design.genes, len(chosen))) % design.genes
    least_variance, most_variance = PLEIOTROPIC_VARIANCES
    effects = signed_uniform(rng, least_variance**0.5, most_variance**0.5, size=len(chosen))
    return chosen.assign(gene=other_genes, effect=effects)


def _draw_eqtls(rng: Generator, design: CohortDesign, variants: pd.DataFrame) -> pd.DataFrame:
    """Return a table of variant, gene, effect and kind, with the cis effects and then the pleiotropic ones."""
    cis = _draw_cis_eqtls(rng, design, variants)
    pleiotropic = _draw_pleiotropic_effects(rng, design, cis)
    return pd.concat([cis.assign(kind="cis"), pleiotropic.assign(kind="pleiotropic")], ignore_index=True)


def _unregulated_expression(rng: Generator, design: CohortDesign, eqtls: pd.DataFrame, genotypes: NDArray) -> NDArray:
    """Return the expression before any gene acts on another, (samples, genes). `genotypes` has the rows of `eqtls`."""
    genetic_variance = np.bincount(eqtls["gene"], weights=eqtls["effect"] ** 2, minlength=design.genes)
    expression = np.asfortranarray(background(rng, design.samples, genetic_variance))
    for gene, effect, calls in zip(eqtls["gene"], eqtls["effect"], genotypes, strict=True):
        expression[:, gene] += effect * (calls - calls.mean()) / max(calls.std(), MIN_GENOTYPE_SD)
    return expression


def _add_network(
    rng: Generator, design: CohortDesign, expression: NDArray, eqtls: pd.DataFrame, ids: NDArray
) -> dict[str, pd.DataFrame]:
    """Draw a network, and let it act on the expression in place. Return the tables that describe it, by name."""
    # The network is drawn among the genes in a random order, in which every source precedes its targets.
    order = rng.permutation(design.genes)
    edge_chance = 2 * design.edges_per_gene / design.genes
    effects = random_effects(rng, design.genes, edge_chance, *EDGE_EFFECTS)
    in_order = expression[:, order]
    if design.pathway:
        has_eqtl = np.isin(order, eqtls.loc[eqtls["kind"] == "cis", "gene"])
        tables = regulate_in_groups(rng, in_order, effects, ids[order], has_eqtl=has_eqtl, pathway=design.pathway)
    else:
        regulate(in_order, effects)
        tables = {"true_edges": edge_table(effects, ids[order])}
    expression[:, order] = in_order
    return tables


def _true_eqtls(eqtls: pd.DataFrame, ids: NDArray) -> pd.DataFrame:
    named = eqtls.assign(gene_id=ids[eqtls["gene"]], variant_id=[variant_id(index) for index in eqtls["variant"]])
    return named[["gene_id", "variant_id", "effect", "kind"]]


def write_cohort(design: CohortDesign, out: Path) -> pd.DataFrame:
    """Write a cohort's files to the folder `out`, and return its true edges."""
    rng = np.random.default_rng(design.seed)
    genes, variants = _lay_out_genome(design)
    ids = genes["gene_id"].to_numpy(object)
    eqtls = _draw_eqtls(rng, design, variants)
    with whole_folder(out, RECORD) as folder:
        eqtl_genotypes = _write_bed(folder / "genotypes.bed", rng, design, causal=eqtls["variant"].to_numpy(int))
        expression = _unregulated_expression(rng, design, eqtls, eqtl_genotypes)
        network = _add_network(rng, design, expression, eqtls, ids)
        write_beside_bed(
            folder,
            variants=variants,
            genes=ids.tolist(),
            expression=expression,
            tables={"genes": genes, "true_eqtls": _true_eqtls(eqtls, ids), **network},
            design=asdict(design),
        )
    return network["true_edges"]
