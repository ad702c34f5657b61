"""A crowded cohort in layers: several tissues or conditions, or RNA and protein."""

from dataclasses import asdict, dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.settings import SHARE
from placid_mr.data.layers import holds_protein
from placid_mr.export.atomic import whole_folder
from placid_mr.io.layers import named_values
from placid_mr.simulate.causes import GENE_LENGTH, CausalModel, Crowding
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.crowded import direct_effects, gene_positions, noise_variance, with_assay_noise, write_bed
from placid_mr.simulate.designs import signed_uniform
from placid_mr.simulate.files import RECORD, sample_ids, write_expression, write_the_rest

_CROWDING = Crowding(hotspots=1, whole_annotation=True)

# Between tissues or conditions. Most cis-eQTLs are shared by tissues, and trans effects far less (GTEx 2020).
_SHARED_EQTL_CHANCE = 0.7
_SHARED_REGULATOR_CHANCE = 0.5  # Any other regulator acts in one layer only.
_EQTL_RATIOS = (0.7, 1.3)  # the range of a shared eQTL's effect in a layer, over its usual one
_SHARED_NOISE = 0.3  # This share of each hidden factor's variance, and of each gene's own, is the person's.

# Between RNA and protein.
_TRANSFER_EFFECTS = (0.4, 0.9)  # the range of an RNA's effect on its protein
_BUFFERED_CHANCE = 0.15  # Such a protein does not follow its RNA at all.
_PQTL_CHANCE = 0.4  # that a protein has a QTL of its own
_PQTL_EFFECTS = (0.2, 0.45)
_EPITOPE_CHANCE = 0.1  # that a change of the protein fools its assay
_EPITOPE_EFFECTS = (0.2, 0.5)


@dataclass(frozen=True)
class LayerDesign:
    names: tuple[str, ...]
    overlap: float = 1  # the share of a layer's people who are in all the layers. The rest are in that one alone.

    def __post_init__(self) -> None:
        SHARE.parse("overlap", self.overlap)
        named_values(dict.fromkeys(self.names, "file"), "layers")  # This refuses a name that no layer can have.
        proteins = [name for name in self.names if holds_protein(name)]
        if len(set(self.names)) < max(len(self.names), 2) or (proteins and (len(proteins), len(self.names)) != (1, 2)):
            raise InputError("--layers takes two or more tissues, as in liver,muscle, or else rna,protein.")

    @property
    def protein(self) -> str | None:
        return next(filter(holds_protein, self.names), None)

    def members(self, people: int) -> dict[str, NDArray]:
        """Return each layer's people, of whom it has so many."""
        shared = round(self.overlap * people)
        own = people - shared
        return {
            name: np.append(np.arange(shared), shared + index * own + np.arange(own))
            for index, name in enumerate(self.names)
        }


@dataclass(frozen=True)
class LayeredTruth:
    """What a cohort was made from. A node is GENE@LAYER."""

    edges: pd.DataFrame  # source, target and effect, among the measured nodes
    levels: set[tuple[str, str]]  # each node with every node that its level acts on, directly or not
    acts: set[tuple[str, str]]  # each gene as a whole with every node that it acts on, by any route
    epitopes: set[str]  # the genes whose protein's assay is fooled


def _tissue_graph(rng: Generator, model: CausalModel, names: tuple[str, ...]) -> nx.DiGraph:
    """Return a copy of the model's graph for each tissue, in which some eQTLs and some regulators are its own."""

    def layers_with(chance_of_all: float) -> tuple[str, ...]:
        return names if rng.random() < chance_of_all else (names[rng.integers(len(names))],)

    cis = {(eqtl.variant_id, eqtl.gene_id) for eqtl in model.eqtls if eqtl.kind == "cis"}
    acts_in = {gene: layers_with(_SHARED_REGULATOR_CHANCE) for gene in model.genes.index}
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(f"{gene}@{name}" for name in names for gene in model.genes.index)
    for cause, target, effect in model.graph.edges(data="effect"):
        is_cis = (cause, target) in cis
        for name in layers_with(_SHARED_EQTL_CHANCE) if is_cis else acts_in.get(cause, names):
            source = cause if cause in model.variants.index else f"{cause}@{name}"
            graph.add_edge(source, f"{target}@{name}", effect=effect * (rng.uniform(*_EQTL_RATIOS) if is_cis else 1))
    return graph


def _protein_graph(rng: Generator, model: CausalModel, *, rna: str, protein: str) -> nx.DiGraph:
    """Return the model's graph among the RNAs, where each regulator acts by way of its protein."""
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(f"{gene}@{name}" for name in (rna, protein) for gene in model.genes.index)
    for cause, target, effect in model.graph.edges(data="effect"):
        source = cause if cause in model.variants.index else f"{cause}@{protein if cause in model.genes.index else rna}"
        graph.add_edge(source, f"{target}@{rna}", effect=effect)
        if cause.startswith("factor") and target in model.genes.index:  # The assay of proteins has batches of its own.
            graph.add_edge(f"batch{cause}@{protein}", f"{target}@{protein}", effect=effect * rng.choice([-1, 1]))
    for gene in model.genes.index:
        if rng.random() > _BUFFERED_CHANCE:
            graph.add_edge(f"{gene}@{rna}", f"{gene}@{protein}", effect=rng.uniform(*_TRANSFER_EFFECTS))
        if rng.random() < _PQTL_CHANCE:
            [effect] = signed_uniform(rng, *_PQTL_EFFECTS, size=1)
            graph.add_edge(model.variant_near(gene), f"{gene}@{protein}", effect=effect)
    return graph


def _draw_levels(
    rng: Generator, graph: nx.DiGraph, model: CausalModel, genotypes: dict[str, NDArray], *, shared_noise: float
) -> dict[str, NDArray]:
    """Return the true level, (people,), of everything in the graph, in everyone."""
    people = len(next(iter(genotypes.values())))
    levels = dict(genotypes)
    of_person: dict[str, NDArray] = {}
    for node in nx.topological_sort(graph):
        if node in genotypes:
            continue
        name, _, _ = node.partition("@")
        personal = of_person.setdefault(name, rng.normal(size=people))
        noise = shared_noise**0.5 * personal + (1 - shared_noise) ** 0.5 * rng.normal(size=people)
        noise *= noise_variance(_CROWDING) ** 0.5 if name in model.genes.index else 1
        levels[node] = sum((effect * levels[cause] for cause, _, effect in graph.in_edges(node, data="effect")), noise)
    return levels


def _truth(graph: nx.DiGraph, model: CausalModel, layers: LayerDesign, epitopes: set[str]) -> LayeredTruth:
    gene_of = {f"{gene}@{name}": gene for name in layers.names for gene in model.genes.index}
    measured = pd.Index([node for node, gene in gene_of.items() if model.genes.at[gene, "seen"]])
    effects = [(*pair, effect) for pair, effect in sorted(direct_effects(graph, measured).items())]
    levels = {(node, target) for node in gene_of for target in nx.descendants(graph, node)}
    acts = {(gene_of[node], target) for node, target in levels}
    for gene, first in model.acts_by:
        for node in (f"{first}@{name}" for name in layers.names if name != layers.protein):
            acts.update((gene, target) for target in {node, *nx.descendants(graph, node)})
    return LayeredTruth(
        edges=pd.DataFrame(effects, columns=["source", "target", "effect"]).round(4),
        levels=levels,
        acts={(gene, target) for gene, target in acts if target in gene_of},
        epitopes=epitopes,
    )


def _variant_effects(model: CausalModel, variant_of: dict[str, str]) -> pd.DataFrame:
    changes = model.variants.loc[list(variant_of.values()), ["chrom", "pos"]]
    return changes.assign(gene_id=list(variant_of), consequence="missense_variant")


def write_layered_cohort(design: CohortDesign, layers: LayerDesign, out: Path) -> LayeredTruth:
    """Write a cohort with a file of expression for each layer, which has `design.samples` people."""
    rng = np.random.default_rng(design.seed)
    model = CausalModel(rng, design, _CROWDING)
    measured = model.genes.index[model.genes["seen"]]
    epitope_of: dict[str, str] = {}
    if layers.protein is None:
        graph = _tissue_graph(rng, model, layers.names)
    else:
        [rna] = [name for name in layers.names if name != layers.protein]
        graph = _protein_graph(rng, model, rna=rna, protein=layers.protein)
        for gene in measured[rng.random(len(measured)) < _EPITOPE_CHANCE]:
            epitope_of[gene] = model.variant_at(gene, offset=rng.uniform(0, GENE_LENGTH))
    members = layers.members(design.samples)
    people = sample_ids(max(own[-1] for own in members.values()) + 1)

    with whole_folder(out, RECORD) as folder:
        genotypes = write_bed(folder / "genotypes.bed", rng, model, len(people), causal=[*graph, *epitope_of.values()])
        levels = _draw_levels(rng, graph, model, genotypes, shared_noise=0 if layers.protein else _SHARED_NOISE)
        for gene, variant in epitope_of.items():
            [effect] = signed_uniform(rng, *_EPITOPE_EFFECTS, size=1)
            levels[f"{gene}@{layers.protein}"] = levels[f"{gene}@{layers.protein}"] + effect * genotypes[variant]
        for name, own in members.items():
            true_levels = np.column_stack([levels[f"{gene}@{name}"][own] for gene in measured])
            expression = with_assay_noise(rng, true_levels, _CROWDING)
            write_expression(folder / f"{name}.tsv.gz", expression, list(measured), [people[index] for index in own])

        truth = _truth(graph, model, layers, set(epitope_of))
        tables = {
            "genes": gene_positions(model, _CROWDING),
            "true_edges": truth.edges,
            "true_causes": pd.DataFrame(sorted(truth.acts), columns=["source", "target"]),
        }
        if layers.protein:
            tables["variant_effects"] = _variant_effects(model, epitope_of)
        write_the_rest(
            folder,
            variants=model.variants[model.variants["seen"]],
            samples=people,
            tables=tables,
            design=asdict(design) | {"layers": asdict(layers)},
        )
    return truth
