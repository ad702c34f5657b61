"""A simulated cohort as files: PLINK genotypes in LD blocks, expression, positions and the true network."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.core.compute import blocks
from placid_mr.core.errors import InputError
from placid_mr.core.limits import MAX_GENES, MAX_SAMPLES, MAX_VARIANTS, MIN_SAMPLES
from placid_mr.core.settings import SHARE, Rule
from placid_mr.export.atomic import whole_folder
from placid_mr.simulate.designs import background, eqtl_variances, random_effects, regulate, signed_uniform
from placid_mr.simulate.files import BED_MAGIC, RECORD, bed_records, gene_ids, write_beside_bed

_LD_BLOCK = 10  # variants
_REDRAW = 0.12  # The chance that a haplotype forgets its neighbour, within a block.
_GENE_SPACING = 12_000_000
_LONGEST_CHROMOSOME = 140_000_000
_GENE_LENGTH = 20_000
_CIS_REACH = 400_000


@dataclass(frozen=True)
class CohortDesign:
    samples: int
    genes: int
    variants: int
    chromosomes: int
    eqtl_share: float
    edges_per_gene: float
    pleiotropy: float
    seed: int

    def __post_init__(self) -> None:
        rules = {
            "samples": Rule("integer", MIN_SAMPLES, MAX_SAMPLES),
            "genes": Rule("integer", 2, MAX_GENES),
            "variants": Rule("integer", 1, MAX_VARIANTS),
            "chromosomes": Rule("integer", 1, 22),
            "eqtl_share": SHARE,
            "edges_per_gene": Rule("number", 0, 5),
            "pleiotropy": SHARE,
            "seed": Rule("integer"),
        }
        for name, rule in rules.items():
            rule.parse(name, getattr(self, name))
        if self.variants < 2 * _LD_BLOCK * self.genes:
            raise InputError(
                f"--variants is {self.variants:,}, too few for {self.genes:,} genes to have LD blocks of their own. "
                f"Ask for at least {2 * _LD_BLOCK * self.genes:,}."
            )


def _places(design: CohortDesign) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Genes evenly along the chromosomes, each amid its own run of variants."""
    chrom = np.arange(design.genes) * design.chromosomes // design.genes + 1
    spacing = min(_GENE_SPACING, _LONGEST_CHROMOSOME // np.bincount(chrom).max())
    start = (np.arange(design.genes) - np.searchsorted(chrom, chrom) + 1) * spacing
    ids = gene_ids(design.genes)
    genes = pd.DataFrame(
        {"gene_id": ids, "chrom": chrom, "start": start, "end": start + min(_GENE_LENGTH, spacing // 2)}
    )
    along = np.arange(design.variants) * design.genes / design.variants
    gene = along.astype(int)
    offset = (along - gene - 0.5) * min(2 * _CIS_REACH, spacing)
    return genes, pd.DataFrame({"chrom": chrom[gene], "gene": gene, "pos": (start[gene] + offset).astype(int)})


def _ld_blocks(rng: Generator, count: int, samples: int) -> NDArray:
    """Genotypes of whole blocks. A haplotype keeps one uniform draw from variant to variant until it redraws."""
    frequency = np.clip(rng.uniform(0.12, 0.48, (count, 1)) + rng.normal(0, 0.03, (count, _LD_BLOCK)), 0.02, 0.5)
    genotypes = np.empty((count, _LD_BLOCK, samples), np.uint8)
    draw = rng.random((count, 2, samples), np.float32)
    for step in range(_LD_BLOCK):
        chance = rng.random(draw.shape, np.float32)
        draw = np.where(chance < _REDRAW, chance / np.float32(_REDRAW), draw)
        genotypes[:, step] = (draw < frequency[:, step, None, None]).sum(axis=1, dtype=np.uint8)
    return genotypes.reshape(-1, samples)


def _write_bed(stream: IO[bytes], rng: Generator, design: CohortDesign, causal: NDArray) -> NDArray:
    """Returns the genotypes of the causal variants."""
    kept = np.empty((len(causal), design.samples), np.uint8)
    stream.write(BED_MAGIC)
    for part in blocks(design.variants, _LD_BLOCK * max(2**18 // design.samples, 1)):
        size = part.stop - part.start
        genotypes = _ld_blocks(rng, -(-size // _LD_BLOCK), design.samples)[:size]
        here = (causal >= part.start) & (causal < part.stop)
        kept[here] = genotypes[causal[here] - part.start]
        stream.write(bed_records(genotypes))
    return kept


def _eqtls(rng: Generator, design: CohortDesign, variants: pd.DataFrame) -> pd.DataFrame:
    """Two eQTLs in different LD blocks, or one for a quarter of the genes; then the pleiotropic effects."""
    genes = np.sort(rng.permutation(design.genes)[: round(design.eqtl_share * design.genes)])
    first, stop = (np.searchsorted(variants["gene"], genes, side) for side in ("left", "right"))
    margin = np.minimum((stop - first) // 3, (stop - first - _LD_BLOCK) // 2)
    places = np.column_stack([first + rng.integers(margin), stop - 1 - rng.integers(margin)])
    effects = np.sqrt(eqtl_variances(rng, len(genes), 2)) * rng.choice([-1, 1], places.shape)
    has = np.column_stack([np.ones(len(genes), bool), rng.random(len(genes)) < 0.75])
    cis = pd.DataFrame({"variant": places[has], "gene": np.repeat(genes, has.sum(axis=1)), "effect": effects[has]})
    stray = cis.groupby("gene").sample(1, random_state=rng) if len(cis) else cis
    stray = stray[rng.random(len(stray)) < design.pleiotropy]
    stray = stray.assign(
        gene=(stray["gene"] + rng.integers(1, design.genes, len(stray))) % design.genes,
        effect=signed_uniform(rng, 0.02**0.5, 0.08**0.5, len(stray)),
    )
    return pd.concat([cis.assign(kind="cis"), stray.assign(kind="pleiotropic")], ignore_index=True)


def _expression(
    rng: Generator, design: CohortDesign, eqtls: pd.DataFrame, genotypes: NDArray
) -> tuple[NDArray, dict[tuple[int, int], float]]:
    variance = np.bincount(eqtls["gene"], eqtls["effect"] ** 2, design.genes)
    expression = np.asfortranarray(background(rng, design.samples, variance))
    for gene, effect, calls in zip(eqtls["gene"], eqtls["effect"], genotypes, strict=True):
        expression[:, gene] += effect * (calls - calls.mean()) / max(calls.std(), 1e-9)
    order = rng.permutation(design.genes)
    effects = random_effects(rng, design.genes, 2 * design.edges_per_gene / design.genes, 0.4, 0.9)
    ordered = expression[:, order]
    regulate(ordered, effects)
    expression[:, order] = ordered
    return expression, {(order[source], order[target]): effect for (source, target), effect in effects.items()}


def write_cohort(design: CohortDesign, out: Path) -> pd.DataFrame:
    """Write the files, and return the true edges."""
    rng = np.random.default_rng(design.seed)
    genes, variants = _places(design)
    eqtls, ids = _eqtls(rng, design, variants), genes["gene_id"].to_numpy(object)
    with whole_folder(out, RECORD) as folder:
        with (folder / "genotypes.bed").open("wb") as stream:
            causal = _write_bed(stream, rng, design, eqtls["variant"].to_numpy(int))
        expression, effects = _expression(rng, design, eqtls, causal)
        truth = pd.DataFrame(
            [(ids[source], ids[target], round(effect, 4)) for (source, target), effect in sorted(effects.items())],
            columns=["source", "target", "effect"],
        )
        named = eqtls.assign(gene_id=ids[eqtls["gene"]], variant_id=[f"snp{place + 1}" for place in eqtls["variant"]])
        tables = {"genes": genes, "true_edges": truth, "true_eqtls": named[["gene_id", "variant_id", "effect", "kind"]]}
        write_beside_bed(folder, variants, ids.tolist(), expression, tables, asdict(design))
    return truth
