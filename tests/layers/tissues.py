"""Summary statistics of several tissues and one trait, with the gene and the tissue behind each of its loci."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from placid_mr.simulate.haplotypes import genotypes_with_ld
from tests.support import write_plink

_REGION_LENGTH = 500_000
_REGION_SPACING = 6_000_000
_GENES_PER_REGION = 5
_POPULATION = 2000  # The studies' LD is that of so many people,
_REFERENCE = 500  # and the reference is as many others.
_EQTL_PEOPLE = 400
_TRAIT_PEOPLE = 200_000
_SHARED_EQTL_CHANCE = 0.4  # Such an eQTL is in most tissues, and any other in few.
_CHANCE_IN_A_TISSUE = {True: 0.8, False: 0.25}
# A region's cause is a gene's level, an eQTL by another route, some other variant, or there is none.
_CAUSE_CHANCES = {"level": 0.45, "route": 0.1, "variant": 0.25, "none": 0.2}


@dataclass
class TissueStudies:
    options: dict  # for `placid_mr.run`
    levels: set  # the nodes whose level acts on the trait
    causes: set  # the genes that act on it by any route
    rows: int


def _eqtl_effects(rng, gene_position, positions, tissues):
    """Return the effects of the standardised variants on one gene, (tissues, variants)."""
    effects = np.zeros((tissues, len(positions)))
    for rank in range(rng.choice([0, 1, 2], p=[0.2, 0.45, 0.35])):
        variant = np.argmin(np.abs(positions - gene_position - rng.laplace(0, 30_000)))
        size = min(0.3 * np.exp(rng.normal(0, 0.3)), 0.55) / (1 + rank / 3) * rng.choice([-1, 1])
        is_present = rng.random(tissues) < _CHANCE_IN_A_TISSUE[rng.random() < _SHARED_EQTL_CHANCE]
        effects[:, variant] += size * is_present * rng.uniform(0.7, 1.3, tissues)
    return effects


def _rows(rng, effects, people, variants, ld_root):
    """Return a study's rows for some phenotypes, whose `effects` are (phenotypes, variants)."""
    z = people**0.5 * effects @ ld_root.T @ ld_root + rng.normal(size=effects.shape) @ ld_root
    se = 1 / np.sqrt(people * 2 * variants["eaf"] * (1 - variants["eaf"])).to_numpy()
    table = pd.concat([variants] * len(effects), ignore_index=True)
    return table.assign(beta=(z * se).ravel(), se=np.tile(se, len(effects)), n=people)


def write_tissue_studies(folder, seed, *, shares, regions=40, variants_per_region=100):
    """`shares` has, for each tissue's name, the chance that a gene which acts by its level does so there."""
    rng = np.random.default_rng(seed)
    names = list(shares)
    tissue_rows = {name: [] for name in names}
    trait_rows, all_genes, all_variants, reference = [], [], [], []
    levels, causes = set(), set()
    for region in range(regions):
        chrom = 1 + region % 22
        start = _REGION_SPACING * (1 + region // 22)
        positions = np.sort(start + rng.choice(_REGION_LENGTH, variants_per_region, replace=False))
        calls = genotypes_with_ld(rng, positions, _POPULATION + _REFERENCE).astype(float)
        reference.append(calls[:, _POPULATION:])
        values, vectors = np.linalg.eigh(np.nan_to_num(np.corrcoef(calls[:, :_POPULATION])))
        ld_root = (vectors * np.sqrt(np.maximum(values, 0))).T
        variants = pd.DataFrame({"variant_id": [f"rs{chrom}{pos:09}" for pos in positions], "chrom": chrom})
        variants = variants.assign(pos=positions, effect_allele="A", other_allele="G", eaf=calls.mean(axis=1) / 2)
        all_variants.append(variants)

        starts = np.sort(start + rng.integers(50_000, _REGION_LENGTH - 50_000, _GENES_PER_REGION))
        ids = [f"G{region}x{number}" for number in range(_GENES_PER_REGION)]
        all_genes.append(pd.DataFrame({"gene_id": ids, "chrom": chrom, "start": starts, "end": starts + 15_000}))
        effects = np.array([_eqtl_effects(rng, position, positions, len(names)) for position in starts])
        for tissue, name in enumerate(names):
            rows = _rows(rng, effects[:, tissue], _EQTL_PEOPLE, variants, ld_root)
            tissue_rows[name].append(rows.assign(gene_id=np.repeat(ids, len(positions))))

        cause = rng.choice(list(_CAUSE_CHANCES), p=list(_CAUSE_CHANCES.values()))
        gene = rng.integers(_GENES_PER_REGION)
        tissue = rng.choice(len(names), p=list(shares.values()))
        size = rng.uniform(0.04, 0.12) * rng.choice([-1, 1])
        on_trait = np.zeros(len(positions))
        if cause == "level":
            on_trait = size * effects[gene, tissue]
            levels.add(f"{ids[gene]}@{names[tissue]}")
        elif cause == "route" and effects[gene].any():
            on_trait[rng.choice(np.flatnonzero(effects[gene].any(axis=0)))] = 0.3 * size
        elif cause != "none":
            on_trait[np.argmin(np.abs(positions - starts[gene] - rng.uniform(0, 15_000)))] = 0.3 * size
        if cause != "none":
            causes.add(ids[gene])
        trait_rows.append(_rows(rng, on_trait[None], _TRAIT_PEOPLE, variants, ld_root))

    folder.mkdir(parents=True, exist_ok=True)
    sumstats = {name: folder / f"{name}.tsv" for name in [*names, "trait"]}
    for name, rows in (tissue_rows | {"trait": trait_rows}).items():
        pd.concat(rows).to_csv(sumstats[name], sep="\t", index=False, float_format="%.5g")
    pd.concat(all_genes).to_csv(folder / "genes.tsv", sep="\t", index=False)
    variants = pd.concat(all_variants).assign(cm=0)
    bim = variants[["chrom", "variant_id", "cm", "pos", "effect_allele", "other_allele"]]
    people = [f"R{number}" for number in range(_REFERENCE)]
    fam = pd.DataFrame({"fid": people, "iid": people, "pat": 0, "mat": 0, "sex": 0, "trait": -9})
    write_plink(folder / "reference", np.vstack(reference).T, bim, fam)
    return TissueStudies(
        options={"sumstats": sumstats, "genes": folder / "genes.tsv", "bfile": folder / "reference"},
        levels=levels,
        causes=causes,
        rows=len(variants) * (1 + _GENES_PER_REGION * len(names)),
    )
