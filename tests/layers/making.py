"""Small studies of individuals in two layers, with a known answer."""

import numpy as np
import pandas as pd

import placid_mr
from tests.studies.making import Sketch, standardised

EFFECT = 0.6


class TwoLayers(Sketch):
    """Gene k has the variant k as its eQTL in both layers, for k below 16. `levels` is the first layer.

    In liver and muscle alike g0 → g20. In liver alone g1 → g21, and g2 → g22, whose eQTL muscle lacks.
    """

    names = ("liver", "muscle")

    def __init__(self, folder, seed=1, people=1200):
        super().__init__(folder, seed, people, eqtls=16, genes=28)
        self.genes["symbol"] = [f"SYM{number}" for number in range(28)]
        self.second = self.rng.normal(size=self.levels.shape)
        self.link_layers()

    def link_layers(self):
        liver, muscle = self.levels, self.second
        muscle[:, :16] += 0.6 * standardised(self.calls)
        muscle[:, 2] = self.noise()
        personal = self.noise()  # The two layers' errors correlate, as a person's do.
        for layer in (liver, muscle):
            layer[:, 20] = 0.5 * layer[:, 20] + personal + EFFECT * layer[:, 0]
        liver[:, 21:23] += EFFECT * liver[:, 1:3]

    def matrices(self, first=slice(None), second=slice(None)):
        """Return each layer's expression, in some of the people."""
        both = (pd.DataFrame(levels.T, self.genes["gene_id"], self.ids) for levels in (self.levels, self.second))
        return {name: matrix.iloc[:, own] for name, matrix, own in zip(self.names, both, (first, second), strict=True)}

    def files(self):
        return super().files() | {"expression": self.matrices()}

    def on_disk(self):
        """Return the options with paths alone, as a command line or a workflow needs them."""
        files = self.files()
        files["genes"].to_csv(self.folder / "genes.tsv", sep="\t", index=False)
        for name, matrix in files["expression"].items():
            matrix.to_csv(self.folder / f"{name}.tsv", sep="\t")
        expression = {name: self.folder / f"{name}.tsv" for name in self.names}
        return {"bfile": files["bfile"], "genes": self.folder / "genes.tsv", "expression": expression}

    def refusal(self, **options):
        try:
            self.run(**options)
        except placid_mr.InputError as error:
            return str(error)
        raise AssertionError("The run was not refused.")


class RnaAndProtein(TwoLayers):
    """Each RNA below g12 moves its protein. The eQTL of g12 fools its protein's assay, and g0's protein moves g20."""

    names = ("rna", "protein")

    def link_layers(self):
        rna, protein = self.levels, self.second
        protein[:, :12] += 0.7 * rna[:, :12]
        protein[:, 12] += 0.5 * standardised(self.calls[:, 12])
        rna[:, 20] += EFFECT * protein[:, 0]

    def add_pqtl(self, gene, ld):
        """Give a protein a QTL of its own, whose correlation with the gene's eQTL is `ld`. Return what it adds."""
        people = len(self.calls)
        calls = np.where(self.rng.random(people) < ld, self.calls[:, gene], self.rng.binomial(2, 0.3, people))
        self.calls = np.column_stack([self.calls, calls])
        beside = self.bim.iloc[[gene]].assign(id=f"pqtl{gene}", pos=self.bim["pos"].iloc[gene] + 9000)
        self.bim = pd.concat([self.bim, beside], ignore_index=True)
        self.second[:, gene] += 0.5 * standardised(calls)
        return 0.5 * standardised(calls)

    def as_summaries(self, **options):
        """Return the run of the summary statistics that each layer gives by itself."""
        for name, matrix in self.matrices().items():
            self.run(expression=matrix, write_sumstats=True, out=self.folder / name)
        files = self.files()
        sumstats = {name: self.folder / name / "sumstats.tsv.gz" for name in self.names}
        return placid_mr.run(sumstats=sumstats, **{"bfile": files["bfile"], "genes": files["genes"]} | options)

    def changes(self, genes):
        """Return variant effects in which some genes' own eQTLs change their proteins."""
        variants = self.bim.iloc[genes][["chrom", "pos"]]
        return variants.assign(gene_id=[f"g{gene}" for gene in genes], consequence="missense_variant")


def edge(network, source, target):
    [found] = network.edges.query("source == @source and target == @target").itertuples()
    return found


def significant(table):
    return set(table.loc[table["significant"], ["source", "target"]].itertuples(index=False, name=None))


def gene_probabilities(network, target):
    """Return each gene's probability of acting on one target, in whichever layer."""
    causes = network.causes[network.causes["target"] == target]
    return pd.Series(causes["probability"].to_numpy(), [source.partition("@")[0] for source in causes["source"]])


def largest_change(before, after):
    return np.abs(before.sub(after, fill_value=0)).max()
