"""Fine-mapping on GEUVADIS genotypes with simulated genes: coverage, and agreement with susieR."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed

import placid_mr
from benchmarks.common import DATA, heading, main, replicate, row

BFILE = DATA / "geuvadis_chr22" / "genotypes"
WINDOW = 500_000
_SUSIE = """
for (gene in commandArgs(TRUE)) {
  data <- as.matrix(read.table(gene))
  fit <- susieR::susie(data[, -1], data[, 1], L = 10)
  for (name in names(fit$sets$cs)) for (variant in fit$sets$cs[[name]])
    cat(gene, name, variant, fit$pip[variant], "\\n")
}
"""


def simulated_genes(seed, genes):
    """Each gene has one to three causal variants within 100 kb, which explain 6% to 20% of its variance each."""
    rng, bed = np.random.default_rng(seed), open_bed(f"{BFILE}.bed")
    calls = pd.DataFrame(bed.read(dtype="float64"), bed.iid, bed.sid)
    usable = (np.minimum(calls.mean(), 2 - calls.mean()) >= 0.1) & calls.notna().all()
    pos = pd.Series(bed.bp_position, bed.sid)[usable]
    places = pd.DataFrame({"gene_id": [f"g{k}" for k in range(genes)], "chrom": 22, "start": rng.choice(pos, genes)})
    expression, causal, windows = {}, {}, {}
    for gene, start in zip(places["gene_id"], places["start"], strict=True):
        windows[gene] = calls[pos.index[(pos - start).abs() <= WINDOW]]
        causal[gene] = list(rng.permutation(pos.index[(pos - start).abs() < 100_000])[: rng.integers(1, 4)])
        shares, own = rng.uniform(0.06, 0.2, len(causal[gene])), calls[causal[gene]]
        genetic = (own - own.mean()) / own.std() @ (np.sqrt(shares) * rng.choice([-1, 1], len(shares)))
        expression[gene] = genetic + rng.normal(0, np.sqrt(1 - shares.sum()), len(calls))
    expression = pd.DataFrame(expression)
    options = {"transform": "none", "cis_window": WINDOW, "geno": 0, "threads": 1}
    network = placid_mr.run(bfile=BFILE, expression=expression, genes=places.assign(end=places["start"]), **options)
    return network.signals, expression, windows, causal


def susie_r(expression, windows):
    """susieR's credible sets with its defaults, in the columns of signals.tsv."""
    with tempfile.TemporaryDirectory() as folder:
        for gene, calls in windows.items():
            np.savetxt(Path(folder) / gene, np.column_stack([expression[gene], calls]), "%.6g")
        printed = subprocess.check_output(["Rscript", "-e", _SUSIE, *windows], cwd=folder, text=True)
    rows = [line.split() for line in printed.splitlines()]
    return pd.DataFrame(
        [(gene, name, windows[gene].columns[int(place) - 1], float(pip)) for gene, name, place, pip in rows],
        columns=["gene_id", "signal", "variant_id", "pip"],
    )


def compared(seed, genes=40):
    """Whether each of our sets covers, the same for susieR's, each of our sets' best overlap, and paired PIPs."""
    ours, expression, windows, causal = simulated_genes(seed, genes)
    theirs = susie_r(expression, windows)
    sets = [
        [(gene, set(rows["variant_id"])) for (gene, _), rows in table.groupby(["gene_id", "signal"])]
        for table in (ours, theirs)
    ]
    covers = [[bool(members.intersection(causal[gene])) for gene, members in each] for each in sets]
    overlap = [
        max((len(a & b) / len(a | b) for other, b in sets[1] if other == gene), default=0) for gene, a in sets[0]
    ]
    pips = ours.merge(theirs, "outer", ["gene_id", "variant_id"])[["pip_x", "pip_y"]].fillna(0)
    return *covers, overlap, pips.to_numpy()


def against_susie_r(seeds):
    ours, theirs, overlap, pips = (np.concatenate(part) for part in zip(*replicate(compared, seeds), strict=True))
    heading("", "Credible sets", "Holding a causal variant")
    for name, covers in (("placid-mr", ours), ("susieR", theirs)):
        row(name, f"{len(covers):,}", f"{covers.mean():.3f}")
    print(
        f"\nOf our sets, {np.mean(overlap == 1):.0%} equal one of susieR's, and the mean Jaccard index is "
        f"{overlap.mean():.3f}. The correlation of PIPs, over the variants in either's sets, is "
        f"{np.corrcoef(pips.T)[0, 1]:.3f}."
    )


if __name__ == "__main__":
    main(__doc__, {"susie": (against_susie_r, 10)})
