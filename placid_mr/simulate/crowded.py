"""A cohort as crowded as a genome: clusters of genes with eQTLs shared or in LD, and causes that nobody measured."""

from dataclasses import asdict, dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.export.atomic import whole_folder
from placid_mr.simulate.causes import CausalModel, Crowding, Eqtl
from placid_mr.simulate.cohort import MIN_GENOTYPE_SD, CohortDesign
from placid_mr.simulate.files import BED_MAGIC, RECORD, bed_records, write_beside_bed
from placid_mr.simulate.haplotypes import genotypes_with_ld

_GENE_LENGTH = 15_000  # in base pairs
_NONGENETIC_VARIANCE = 0.75  # The shared factors, the module and a gene's own noise add up to this.
_MIN_NOISE_VARIANCE = 0.15  # A gene has this much noise of its own however strong the factors are.


@dataclass(frozen=True)
class Truth:
    """What a crowded cohort was made from."""

    edges: pd.DataFrame  # source, target, effect, and the z that the source's whole cis effect should give
    causes: nx.DiGraph  # variants, hidden factors and all genes, each joined to what it acts on
    variants: pd.DataFrame  # chrom and pos of the causal variants, by their name in `causes`


def _write_bed(path: Path, rng: Generator, model: CausalModel, samples: int) -> dict[str, NDArray]:
    """Draw all the genotypes, and write the typed ones. Return each causal variant's, standardised, (samples,)."""
    causal_genotypes = {}
    with path.open("wb") as stream:
        stream.write(BED_MAGIC)
        for _, variants in model.variants.groupby("chrom"):
            genotypes = genotypes_with_ld(rng, variants["pos"].to_numpy(), samples)
            stream.write(bed_records(genotypes[variants["seen"].to_numpy()]))
            is_causal = variants.index.isin(list(model.graph))
            for variant, calls in zip(variants.index[is_causal], genotypes[is_causal], strict=True):
                causal_genotypes[variant] = (calls - calls.mean()) / max(calls.std(), MIN_GENOTYPE_SD)
    return causal_genotypes


def _draw_levels(
    rng: Generator, model: CausalModel, causal_genotypes: dict[str, NDArray], *, samples: int, gene_noise_sd: float
) -> dict[str, NDArray]:
    """Return the true level, (samples,), of everything in the graph. Each is its own noise plus its causes' effects."""
    levels = dict(causal_genotypes)
    for name in nx.topological_sort(model.graph):
        if name in causal_genotypes:
            continue
        noise_sd = gene_noise_sd if name in model.genes.index else 1
        levels[name] = rng.normal(0, noise_sd, samples)
        for cause, _, effect in model.graph.in_edges(name, data="effect"):
            levels[name] += effect * levels[cause]
    return levels


def _draw_expression(
    rng: Generator, model: CausalModel, causal_genotypes: dict[str, NDArray], *, samples: int, crowding: Crowding
) -> pd.DataFrame:
    """Return the measured genes, (samples, genes): their true levels plus the noise of the assay."""
    noise_variance = max(_NONGENETIC_VARIANCE - crowding.confounding - crowding.modules, _MIN_NOISE_VARIANCE)
    levels = _draw_levels(rng, model, causal_genotypes, samples=samples, gene_noise_sd=noise_variance**0.5)
    measured = model.genes.index[model.genes["seen"]]
    true_levels = np.column_stack([levels[gene] for gene in measured])
    reliabilities = rng.uniform(*crowding.reliability, size=len(measured))
    assay_sd = true_levels.std(axis=0) * np.sqrt(1 / reliabilities - 1)
    return pd.DataFrame(true_levels + assay_sd * rng.normal(size=true_levels.shape), columns=measured)


def _direct_effects(graph: nx.DiGraph, measured: pd.Index) -> dict[tuple[str, str], float]:
    """Return the direct effects among the measured genes. A path through unmeasured genes counts as direct."""
    effects: dict[tuple[str, str], float] = {}
    for source in measured:
        to_visit = [(source, 1.0)]  # genes, each with the source's effect on it along one path
        while to_visit:
            gene, effect_on_gene = to_visit.pop()
            for _, target, effect in graph.out_edges(gene, data="effect"):
                path_effect = effect_on_gene * effect
                if target in measured:
                    effects[source, target] = effects.get((source, target), 0) + path_effect
                else:
                    to_visit.append((target, path_effect))
    return effects


def _cis_parts(eqtls: list[Eqtl], causal_genotypes: dict[str, NDArray]) -> dict[str, NDArray]:
    """Return what all its cis-eQTLs add to each gene that has any, (samples,)."""
    parts: dict[str, NDArray] = {}
    for eqtl in eqtls:
        if eqtl.kind == "cis":
            parts[eqtl.gene_id] = parts.get(eqtl.gene_id, 0) + eqtl.effect * causal_genotypes[eqtl.variant_id]
    return parts


def _true_edges(model: CausalModel, causal_genotypes: dict[str, NDArray], expression: pd.DataFrame) -> pd.DataFrame:
    """Return the table that `Truth.edges` holds."""
    effects = _direct_effects(model.graph, measured=expression.columns)
    cis_parts = _cis_parts(model.eqtls, causal_genotypes)
    z_per_unit = len(expression) ** 0.5 / expression.std()  # for each target, √n over its standard deviation
    rows = []
    for (source, target), effect in sorted(effects.items()):
        cis_sd = np.std(cis_parts.get(source, 0.0))
        z = abs(effect) * cis_sd * z_per_unit[target]
        rows.append((source, target, effect, z))
    return pd.DataFrame(rows, columns=["source", "target", "effect", "z"]).round(4)


def _gene_positions(model: CausalModel) -> pd.DataFrame:
    measured = model.genes[model.genes["seen"]]
    return pd.DataFrame(
        {
            "gene_id": measured.index,
            "chrom": measured["chrom"],
            "start": measured["pos"],
            "end": measured["pos"] + _GENE_LENGTH,
        }
    )


def write_crowded_cohort(design: CohortDesign, crowding: Crowding, out: Path) -> Truth:
    """Write a crowded cohort's files to the folder `out`, and return the truth about it."""
    rng = np.random.default_rng(design.seed)
    model = CausalModel(rng, design, crowding)
    with whole_folder(out, RECORD) as folder:
        causal_genotypes = _write_bed(folder / "genotypes.bed", rng, model, samples=design.samples)
        expression = _draw_expression(rng, model, causal_genotypes, samples=design.samples, crowding=crowding)
        edges = _true_edges(model, causal_genotypes, expression)
        write_beside_bed(
            folder,
            variants=model.variants[model.variants["seen"]],
            genes=list(expression.columns),
            expression=expression.to_numpy(),
            tables={
                "genes": _gene_positions(model),
                "true_edges": edges[["source", "target", "effect"]],
                "true_eqtls": pd.DataFrame(model.eqtls, columns=list(Eqtl._fields)),
            },
            design=asdict(design) | {"crowding": asdict(crowding)},
        )
    return Truth(edges=edges, causes=model.graph, variants=model.variants.loc[list(causal_genotypes), ["chrom", "pos"]])
