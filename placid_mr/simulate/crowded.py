"""A cohort as crowded as a genome: clusters of genes with eQTLs shared or in LD, and causes that nobody measured."""

from dataclasses import asdict, dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.export.atomic import whole_folder
from placid_mr.simulate.causes import GENE_LENGTH, CausalModel, Crowding, Eqtl
from placid_mr.simulate.cohort import MIN_GENOTYPE_SD, CohortDesign
from placid_mr.simulate.files import BED_MAGIC, RECORD, bed_records, write_beside_bed
from placid_mr.simulate.haplotypes import genotypes_with_ld

_NONGENETIC_VARIANCE = 0.75  # The shared factors, the module and a gene's own noise add up to this.
_MIN_NOISE_VARIANCE = 0.15  # A gene has this much noise of its own however strong the factors are.
_SATURATION = 1.5  # A saturating response levels off at this many standard deviations of the regulator.
_ROUNDS_TO_SETTLE = 20  # A network with loops is updated this many times.
_HARMLESS_CHANGE_CHANCE = 0.3  # that a gene has a change of protein which does nothing


@dataclass(frozen=True)
class Truth:
    """What a crowded cohort was made from."""

    edges: pd.DataFrame  # source, target, effect, and the z that the source's whole cis effect should give
    causes: nx.DiGraph  # variants, hidden factors and all genes, each joined to what it acts on
    variants: pd.DataFrame  # chrom and pos of the causal variants, by their name in `causes`
    acts: set[tuple[str, str]]  # each gene with every gene that it acts on, by any route, directly or not


def write_bed(path: Path, rng: Generator, model: CausalModel, samples: int, *, causal: list[str]) -> dict[str, NDArray]:
    """Draw all the genotypes, and write the typed ones. Return those among `causal`, standardised, (samples,)."""
    causal_genotypes = {}
    with path.open("wb") as stream:
        stream.write(BED_MAGIC)
        for _, variants in model.variants.groupby("chrom"):
            genotypes = genotypes_with_ld(rng, variants["pos"].to_numpy(), samples)
            stream.write(bed_records(genotypes[variants["seen"].to_numpy()]))
            is_causal = variants.index.isin(causal)
            for variant, calls in zip(variants.index[is_causal], genotypes[is_causal], strict=True):
                causal_genotypes[variant] = (calls - calls.mean()) / max(calls.std(), MIN_GENOTYPE_SD)
    return causal_genotypes


def noise_variance(crowding: Crowding) -> float:
    """Return the variance of a gene's own noise."""
    return max(_NONGENETIC_VARIANCE - crowding.confounding - crowding.modules, _MIN_NOISE_VARIANCE)


def with_assay_noise(rng: Generator, true_levels: NDArray, crowding: Crowding) -> NDArray:
    """Return some true levels, (samples, genes), as an assay measures them."""
    reliabilities = rng.uniform(*crowding.reliability, size=true_levels.shape[1])
    assay_sd = true_levels.std(axis=0) * np.sqrt(1 / reliabilities - 1)
    return true_levels + assay_sd * rng.normal(size=true_levels.shape)


def _draw_levels(
    rng: Generator, model: CausalModel, causal_genotypes: dict[str, NDArray], *, samples: int, crowding: Crowding
) -> dict[str, NDArray]:
    """Return the true level, (samples,), of everything in the graph. Each is its own noise plus its causes' effects."""
    noise_sd = noise_variance(crowding) ** 0.5
    has_loops = not nx.is_directed_acyclic_graph(model.graph)
    order = [
        name
        for name in (model.graph if has_loops else nx.topological_sort(model.graph))
        if name not in causal_genotypes
    ]
    noise = {name: rng.normal(0, noise_sd if name in model.genes.index else 1, samples) for name in order}
    levels = causal_genotypes | noise

    def activity(cause: str) -> NDArray:
        if cause not in model.genes.index:
            return levels[cause]
        active = levels[cause]
        if cause in model.protein_changes:
            variant, effect = model.protein_changes[cause]
            active = active + effect * causal_genotypes[variant]
        return _SATURATION * np.tanh(active / _SATURATION) if crowding.saturating else active

    for _ in range(_ROUNDS_TO_SETTLE if has_loops else 1):
        for name in order:
            effects = (effect * activity(cause) for cause, _, effect in model.graph.in_edges(name, data="effect"))
            levels[name] = sum(effects, start=noise[name])
    return levels


def _draw_expression(
    rng: Generator, model: CausalModel, causal_genotypes: dict[str, NDArray], *, samples: int, crowding: Crowding
) -> pd.DataFrame:
    """Return the measured genes, (samples, genes): their true levels plus the noise of the assay."""
    levels = _draw_levels(rng, model, causal_genotypes, samples=samples, crowding=crowding)
    measured = model.genes.index[model.genes["seen"]]
    true_levels = np.column_stack([levels[gene] for gene in measured])
    return pd.DataFrame(with_assay_noise(rng, true_levels, crowding), columns=measured)


def direct_effects(graph: nx.DiGraph, measured: pd.Index) -> dict[tuple[str, str], float]:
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
    effects = direct_effects(model.graph, measured=expression.columns)
    cis_parts = _cis_parts(model.eqtls, causal_genotypes)
    z_per_unit = len(expression) ** 0.5 / expression.std()  # for each target, √n over its standard deviation
    rows = []
    for (source, target), effect in sorted(effects.items()):
        cis_sd = np.std(cis_parts.get(source, 0.0))
        z = abs(effect) * cis_sd * z_per_unit[target]
        rows.append((source, target, effect, z))
    return pd.DataFrame(rows, columns=["source", "target", "effect", "z"]).round(4)


def gene_positions(model: CausalModel, crowding: Crowding) -> pd.DataFrame:
    genes = model.genes[model.genes["seen"] | crowding.whole_annotation]
    return pd.DataFrame(
        {"gene_id": genes.index, "chrom": genes["chrom"], "start": genes["pos"], "end": genes["pos"] + GENE_LENGTH}
    )


def _true_causes(model: CausalModel) -> pd.DataFrame:
    """Return each gene with every gene that it acts on, and whether it has a change of protein."""
    pairs = {(gene, target) for gene in model.genes.index for target in nx.descendants(model.graph, gene)}
    for gene, first in model.acts_by:
        pairs.update((gene, target) for target in {first, *nx.descendants(model.graph, first)})
    table = pd.DataFrame(sorted(pair for pair in pairs if pair[1] in model.genes.index), columns=["source", "target"])
    return table.assign(changes_protein=table["source"].isin(list(model.protein_changes)))


def _variant_effects(rng: Generator, model: CausalModel) -> pd.DataFrame:
    """Return the changes of protein that act, among harmless ones, as an annotator would list them."""
    acting = [(gene, model.variants.at[variant, "pos"]) for gene, (variant, _) in model.protein_changes.items()]
    genes = model.genes[rng.random(len(model.genes)) < _HARMLESS_CHANGE_CHANCE]
    harmless = zip(genes.index, genes["pos"] + rng.integers(GENE_LENGTH, size=len(genes)), strict=True)
    table = pd.DataFrame([*acting, *harmless], columns=["gene_id", "pos"])
    table = table.assign(chrom=table["gene_id"].map(model.genes["chrom"]), consequence="missense_variant")
    return table.sort_values(["chrom", "pos"])[["chrom", "pos", "gene_id", "consequence"]]


def write_crowded_cohort(design: CohortDesign, crowding: Crowding, out: Path) -> Truth:
    """Write a crowded cohort's files to the folder `out`, and return the truth about it."""
    rng = np.random.default_rng(design.seed)
    model = CausalModel(rng, design, crowding)
    with whole_folder(out, RECORD) as folder:
        causal_genotypes = write_bed(folder / "genotypes.bed", rng, model, design.samples, causal=list(model.graph))
        expression = _draw_expression(rng, model, causal_genotypes, samples=design.samples, crowding=crowding)
        edges = _true_edges(model, causal_genotypes, expression)
        causes = _true_causes(model)
        tables = {
            "genes": gene_positions(model, crowding),
            "true_edges": edges[["source", "target", "effect"]],
            "true_eqtls": pd.DataFrame(model.eqtls, columns=list(Eqtl._fields)),
            "true_causes": causes,
        }
        if model.protein_changes:
            tables["variant_effects"] = _variant_effects(rng, model)
        write_beside_bed(
            folder,
            variants=model.variants[model.variants["seen"]],
            genes=list(expression.columns),
            expression=expression.to_numpy(),
            tables=tables,
            design=asdict(design) | {"crowding": asdict(crowding)},
        )
    return Truth(
        edges=edges,
        causes=model.graph,
        variants=model.variants.loc[list(causal_genotypes), ["chrom", "pos"]],
        acts=set(zip(causes["source"], causes["target"], strict=True)),
    )
