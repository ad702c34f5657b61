"""Summary statistics by plain least squares, as a study would publish them."""

import numpy as np
import pandas as pd
from scipy import stats


def rank_normal(table):
    return pd.DataFrame(stats.norm.ppf((stats.rankdata(table, axis=0) - 0.5) / len(table)), columns=table.columns)


def summarise(calls, bim, phenotypes, pcs=0):
    """calls: (people, variants). phenotypes: a DataFrame of people by genes. pcs: of those, to adjust for."""
    x, y = (np.array(values, float) for values in (calls, phenotypes))
    x, y, frequency = x - x.mean(axis=0), y - y.mean(axis=0), x.mean(axis=0) / 2
    if pcs:
        basis = np.linalg.svd(y, full_matrices=False)[0][:, :pcs]
        x, y = x - basis @ (basis.T @ x), y - basis @ (basis.T @ y)
    squares = np.maximum(np.sum(x**2, axis=0), 1e-9)
    beta = y.T @ x / squares
    se = np.sqrt((np.sum(y**2, axis=0)[:, None] / squares - beta**2) / (len(x) - 2 - pcs))
    gene, variant = np.divmod(np.arange(beta.size), beta.shape[1])

    def repeated(values, rows):
        return pd.Categorical(np.asarray(values).astype(str))[rows]

    return pd.DataFrame(
        {
            "gene_id": repeated(phenotypes.columns, gene),
            "variant_id": repeated(bim["id"], variant),
            "chrom": repeated(bim["chrom"], variant),
            "pos": bim["pos"].to_numpy()[variant],
            "effect_allele": repeated(bim["a1"], variant),
            "other_allele": repeated(bim["a2"], variant),
            "eaf": frequency[variant],
            "beta": beta.ravel(),
            "se": se.ravel(),
            "n": len(x),
        }
    )


def gwas(calls, bim, trait, name):
    table = summarise(calls, bim, pd.DataFrame({name: trait})).drop(columns="gene_id")
    table.attrs["name"] = name
    return table
