"""The flag for a target that resembles a gene at the locus, and may hold its reads (Saha and Battle 2018)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Finding, Journal
from placid_mr.io.chromosomes import chromosome_keys
from placid_mr.io.similar import pairs_by_symbol, read_similar_pairs
from placid_mr.tables.columns import FLAGS

_FLAG, _TOPIC = "cross_mapping", "Cross-mapping"


@dataclass(frozen=True)
class SimilarGenes:
    genes: pd.DataFrame  # the expression's, then the others of the annotation: gene_id, label, chrom, start, end
    pairs: sparse.csr_array
    variant_chrom: dict[str, str]  # a name in the genotypes or the genes' file → its key, as `genes` has it
    listed: bool
    reach: int  # how far from a locus a gene still counts as at it

    @classmethod
    def find(cls, table: Any, genes: pd.DataFrame, chromosomes: Any, reach: int, journal: Journal) -> "SimilarGenes":
        pairs = pairs_by_symbol(genes["label"].tolist()) if table is None else read_similar_pairs(table, genes, journal)
        half = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(genes),) * 2)
        variant_keys, gene_keys = chromosome_keys(chromosomes, set(genes["chrom"]))
        placed = genes.assign(chrom=genes["chrom"].map(gene_keys))
        return cls(placed, sparse.csr_array(half + half.T), variant_keys | gene_keys, table is not None, reach)

    def flag(self, edges: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> Finding:
        """In place, on the gene edges and on any locus edges."""
        ids, chrom = (self.genes[name].to_numpy(object) for name in ("gene_id", "chrom"))
        start, end = (self.genes[name].to_numpy(float) for name in ("start", "end"))
        place = {gene: row for row, gene in reversed(list(enumerate(ids)))}

        def resembling(target: str, local: list[str], on: str, first: float, last: float) -> NDArray:
            like = self.pairs.indices[slice(*self.pairs.indptr[place[target] : place[target] + 2])]
            if not len(like := like[like != place[target]]):
                return like
            near = (chrom[like] == on) & (start[like] <= last + self.reach) & (end[like] >= first - self.reach)
            return like[near | np.isin(like, [place[gene] for gene in local if gene])]

        at_locus = set()
        if (found := tables.get("locus_edges")) is not None:
            spans = tables["loci"].astype({"start": float, "end": float})
            loci = {
                row.locus: (row.genes.split(","), self.variant_chrom.get(row.chrom, ""), row.start, row.end)
                for row in spans.itertuples()
            }
            keys = list(zip(found["locus"], found["target"], strict=True))
            like = [",".join(ids[resembling(target, *loci[locus])]) for locus, target in keys]
            found["similar_genes"] = pd.Series(like, dtype=found["target"].dtype)
            found["flags"] = pd.Series([_FLAG if genes else "" for genes in like], dtype=found["target"].dtype)
            at_locus = {key for key, genes in zip(keys, like, strict=True) if genes}
        raised = [
            (locus, target) in at_locus or len(like_source) > 0
            for source, target, locus in edges[["source", "target", "locus"]].to_numpy(object).tolist()
            for like_source in [resembling(target, [source], *(each[place[source]] for each in (chrom, start, end)))]
        ]
        raised_on = edges.index[np.array(raised, bool)]
        edges.loc[raised_on, "flags"] = [
            ",".join(flag for flag in FLAGS if flag in {_FLAG, *old.split(",")})
            for old in edges.loc[raised_on, "flags"]
        ]
        return self._finding(edges.loc[raised_on], found)

    def _finding(self, raised: pd.DataFrame, locus_edges: pd.DataFrame | None) -> Finding:
        raised = raised[raised["significant"]]
        loci = 0 if locus_edges is None else int((locus_edges["significant"] & (locus_edges["flags"] != "")).sum())
        if len(raised) or loci:
            shown = f" ({some(raised['source_label'] + ' → ' + raised['target_label'], 3)})" if len(raised) else ""
            return Finding.failed(
                _TOPIC,
                f"For {counted(len(raised), 'edge')}{shown} and {counted(loci, 'locus edge')}, the target resembles a "
                "gene at the locus, so its reads or probes may be that gene's. They are flagged cross_mapping.",
            )
        elif self.listed:
            return Finding.passed(
                _TOPIC, "No significant edge has a target that is listed as similar to a gene at its locus."
            )
        else:
            said = "Only gene symbols were compared, and they flag no edge. --similar-genes gives a full check."
            return Finding.unchecked(_TOPIC, said, quietly=True)
