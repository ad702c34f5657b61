"""A cohort as crowded as a genome: clusters of genes with eQTLs shared or in LD, and causes that nobody measured."""

from dataclasses import asdict, dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.export.atomic import whole_folder
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.designs import signed_uniform
from placid_mr.simulate.files import BED_MAGIC, RECORD, bed_records, gene_ids, write_beside_bed
from placid_mr.simulate.haplotypes import genotypes_with_ld

_CLUSTER_GENES, _CLUSTER_LENGTH, _CLUSTER_SPACING = 10, 1_200_000, 15_000_000
_CHROMOSOME_LENGTH = 240_000_000
_GENE_LENGTH, _EQTL_SPREAD = 15_000, 40_000
_FACTORS, _MODULE_GENES, _MOST_TARGETS = 6, 12, 20


@dataclass(frozen=True)
class Crowding:
    shared: float = 0.35  # the chance that an eQTL also acts on a neighbour
    unmeasured: float = 0.15  # of all genes
    untyped: float = 0.1  # of all variants
    reliability: tuple[float, float] = (0.6, 0.95)  # the range of the real share of an assay's variance
    confounding: float = 0.3  # the variance from hidden factors that all genes share
    modules: float = 0.1  # the same, from factors of a dozen genes each
    hotspots: int = 0  # unseen activities, each with a QTL and two of its targets beside that
    hotspot_targets: int = 25  # distant ones, and at most an eighth of the genes
    cell_types: int = 0  # variants that move a hidden factor
    end_to_end: bool = False  # whether clusters adjoin, with LD running across them


@dataclass(frozen=True)
class Truth:
    edges: pd.DataFrame  # source, target, effect, and z: what the source's whole cis effect should give
    causes: nx.DiGraph  # variants, factors and all genes, each joined to what it acts on
    variants: pd.DataFrame  # the causal ones: chrom and pos, by their name in `causes`


class _Simulation:
    """Draws the genome and the network first, and the people after."""

    def __init__(self, design: CohortDesign, crowding: Crowding) -> None:
        self.design, self.crowding, self.rng = design, crowding, np.random.default_rng(design.seed)
        self.genes, self.sites = self._places()
        self.causes: nx.DiGraph = nx.DiGraph()
        self.causes.add_nodes_from(self.genes.index)
        self.eqtls: list[tuple[str, str, float, str]] = []
        self._add_eqtls()
        self._add_regulation()
        self._add_unseen_causes()

    def _places(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        design, crowding, rng = self.design, self.crowding, self.rng
        genes, sites = round(design.genes / (1 - crowding.unmeasured)), round(design.variants / (1 - crowding.untyped))
        clusters = max(genes // _CLUSTER_GENES, min(design.chromosomes, genes))
        chrom = np.arange(clusters) * design.chromosomes // clusters + 1
        spacing = min(_CLUSTER_SPACING, _CHROMOSOME_LENGTH // np.bincount(chrom).max())
        length = min(_CLUSTER_LENGTH, spacing)
        origin = (np.arange(clusters) - np.searchsorted(chrom, chrom) + 1) * (
            length if crowding.end_to_end else spacing
        )

        def scatter(count: int, seen: list[str], unseen: str) -> pd.DataFrame:
            cluster = np.arange(count) * clusters // count
            table = pd.DataFrame({"chrom": chrom[cluster], "pos": origin[cluster] + rng.integers(length, size=count)})
            table = table.assign(cluster=cluster, seen=rng.permutation(count) < len(seen)).sort_values(
                ["cluster", "pos"]
            )
            names = np.array([f"{unseen}{number}" for number in range(count)], object)
            names[table["seen"].to_numpy()] = seen
            return table.set_axis(names)

        snps = [f"snp{number}" for number in range(1, design.variants + 1)]
        return scatter(genes, gene_ids(design.genes), "unmeasured"), scatter(sites, snps, "untyped")

    def _site_near(self, gene: str) -> str:
        cluster, wanted = self.genes.at[gene, "cluster"], self.genes.at[gene, "pos"] + self.rng.laplace(0, _EQTL_SPREAD)
        first, stop = np.searchsorted(self.sites["cluster"], [cluster, cluster + 1])
        return str(self.sites.index[first + np.argmin(np.abs(self.sites["pos"].to_numpy()[first:stop] - wanted))])

    def _act(self, site: str, gene: str, effect: float, kind: str) -> None:
        self.causes.add_edge(site, gene, effect=effect)
        self.eqtls.append((gene, site, effect, kind))

    def _add_eqtls(self) -> None:
        """One to three for a gene, each a third as strong as the last; the first explains 9% at the median."""
        rng, names, clusters = self.rng, self.genes.index, self.genes["cluster"].to_numpy()
        for place in np.flatnonzero(rng.random(len(names)) < self.design.eqtl_share):
            variance = min(0.09 * np.exp(rng.normal(0, 0.7)), 0.35)
            for rank in range(rng.choice([1, 2, 3], p=[0.45, 0.35, 0.2])):
                site, effect = self._site_near(names[place]), (variance / 3**rank) ** 0.5 * rng.choice([-1, 1])
                self._act(site, names[place], effect, "cis")
                beside = [p for p in (place - 1, place + 1) if 0 <= p < len(names) and clusters[p] == clusters[place]]
                if beside and rng.random() < self.crowding.shared:
                    self._act(site, names[rng.choice(beside)], effect * rng.uniform(0.5, 1.1), "cis")

    def _distant(self, gene: str, among: pd.Index, count: int) -> list[str]:
        """Genes of other chromosomes, or of other clusters if there is but one."""
        key = "chrom" if self.design.chromosomes > 1 else "cluster"
        far = among[self.genes.loc[among, key].to_numpy() != self.genes.at[gene, key]]
        return list(self.rng.choice(far, min(count, len(far)), replace=False))

    def _add_regulation(self) -> None:
        """Most regulators have one target and a few have many. A pleiotropic variant has its own few."""
        rng = self.rng
        order, wanted = self.genes.index[rng.permutation(len(self.genes))], self.design.edges_per_gene * len(self.genes)
        for place in rng.permutation(len(order)):
            if wanted < 1:
                break
            for target in self._distant(order[place], order[place + 1 :], int(min(rng.zipf(2), _MOST_TARGETS, wanted))):
                self.causes.add_edge(order[place], target, effect=float(signed_uniform(rng, 0.3, 0.8, 1)[0]))
                wanted -= 1
        for gene, site in {gene: site for gene, site, *_ in reversed(self.eqtls)}.items():
            if rng.random() < self.design.pleiotropy:
                for target in self._distant(gene, order, min(rng.zipf(2.5), _MOST_TARGETS)):
                    self._act(site, target, float(signed_uniform(rng, 0.12, 0.28, 1)[0]), "pleiotropic")

    def _add_unseen_causes(self) -> None:
        rng, names, crowding = self.rng, self.genes.index, self.crowding

        def spread(cause: str, genes: list[str], effects: NDArray) -> None:
            self.causes.add_edges_from((cause, g, {"effect": e}) for g, e in zip(genes, effects.tolist(), strict=True))

        loadings = rng.normal(size=(_FACTORS, len(names))) * 0.75 ** np.arange(_FACTORS)[:, None]
        for number, row in enumerate(loadings / np.linalg.norm(loadings, axis=0) * crowding.confounding**0.5):
            spread(f"factor{number}", list(names), row)
        for number, genes in enumerate(np.array_split(rng.permutation(names), max(len(names) // _MODULE_GENES, 1))):
            spread(f"module{number}", list(genes), np.full(len(genes), crowding.modules**0.5))
        for number in range(len(names) - 1):  # Neighbours are a little co-expressed.
            spread(f"neighbours{number}", list(names[number : number + 2]), np.full(2, 0.25))
        for number, gene in enumerate(rng.choice(names, crowding.cell_types)):
            self.causes.add_edge(self._site_near(gene), f"factor{number % 2}", effect=0.3)
        for number, gene in enumerate(rng.choice(names, crowding.hotspots)):
            local = names[self.genes["cluster"] == self.genes.at[gene, "cluster"]]
            moved = [
                *rng.permutation(local)[:2],
                *self._distant(gene, names, min(crowding.hotspot_targets, len(names) // 8)),
            ]
            self.causes.add_edge(self._site_near(gene), f"hotspot{number}", effect=0.6)
            spread(f"hotspot{number}", moved, signed_uniform(rng, 0.3, 0.8, len(moved)))

    def write_genotypes(self, path: Path) -> dict[str, NDArray]:
        """Returns the causal variants, standardised."""
        causal = {}
        with path.open("wb") as stream:
            stream.write(BED_MAGIC)
            for _, sites in self.sites.groupby("chrom"):
                genotypes = genotypes_with_ld(self.rng, sites["pos"].to_numpy(), self.design.samples)
                stream.write(bed_records(genotypes[sites["seen"].to_numpy()]))
                for row in np.flatnonzero(sites.index.isin(list(self.causes))):
                    causal[sites.index[row]] = (genotypes[row] - genotypes[row].mean()) / max(
                        genotypes[row].std(), 1e-9
                    )
        return causal

    def expression(self, values: dict[str, NDArray]) -> pd.DataFrame:
        """Each cause is the sum of its own causes and its own noise. Then the assay adds more."""
        rng, n, crowding = self.rng, self.design.samples, self.crowding
        own_sd = max(0.75 - crowding.confounding - crowding.modules, 0.15) ** 0.5
        for name in nx.topological_sort(self.causes):
            if name not in values:
                values[name] = rng.normal(0, own_sd if name in self.genes.index else 1, n)
                for cause, _, effect in self.causes.in_edges(name, data="effect"):
                    values[name] += effect * values[cause]
        measured = self.genes.index[self.genes["seen"]]
        real = np.column_stack([values[gene] for gene in measured])
        noise = real.std(axis=0) * np.sqrt(1 / rng.uniform(*crowding.reliability, len(measured)) - 1)
        return pd.DataFrame(real + noise * rng.normal(size=real.shape), columns=measured)

    def true_edges(self, causal: dict[str, NDArray], expression: pd.DataFrame) -> pd.DataFrame:
        """Among the measured genes. A path through unmeasured ones counts as direct."""
        effects: dict[tuple[str, str], float] = {}
        for source in expression:
            waiting = [(source, 1.0)]
            while waiting:
                gene, so_far = waiting.pop()
                for _, target, effect in self.causes.out_edges(gene, data="effect"):
                    if target in expression:
                        effects[source, target] = effects.get((source, target), 0) + so_far * effect
                    else:
                        waiting.append((target, so_far * effect))
        cis: dict[str, NDArray] = {}
        for gene, site, effect, kind in self.eqtls:
            if kind == "cis":
                cis[gene] = cis.get(gene, 0) + effect * causal[site]
        scale = self.design.samples**0.5 / expression.std()
        rows = [(s, t, b, abs(b) * np.std(cis.get(s, 0.0)) * scale[t]) for (s, t), b in sorted(effects.items())]
        return pd.DataFrame(rows, columns=["source", "target", "effect", "z"]).round(4)


def write_crowded_cohort(design: CohortDesign, crowding: Crowding, out: Path) -> Truth:
    simulation = _Simulation(design, crowding)
    with whole_folder(out, RECORD) as folder:
        causal = simulation.write_genotypes(folder / "genotypes.bed")
        expression = simulation.expression(dict(causal))
        genes, sites = (table[table["seen"]] for table in (simulation.genes, simulation.sites))
        edges = simulation.true_edges(causal, expression)
        tables = {
            "genes": pd.DataFrame(
                {
                    "gene_id": genes.index,
                    "chrom": genes["chrom"],
                    "start": genes["pos"],
                    "end": genes["pos"] + _GENE_LENGTH,
                }
            ),
            "true_edges": edges[["source", "target", "effect"]],
            "true_eqtls": pd.DataFrame(simulation.eqtls, columns=["gene_id", "variant_id", "effect", "kind"]),
        }
        record = asdict(design) | {"crowding": asdict(crowding)}
        write_beside_bed(folder, sites, list(expression), expression.to_numpy(), tables, record)
    return Truth(edges, simulation.causes, simulation.sites.loc[list(causal), ["chrom", "pos"]])
