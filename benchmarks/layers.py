"""Several tissues, conditions or assays in one run: its errors, its probabilities, what layers add, and its cost."""

import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import placid_mr
from benchmarks.common import DATA, Part, main, print_heading, print_row, replicate, share_of_count, with_error
from benchmarks.crowded_cohorts import outside_module
from benchmarks.timing import measure_placid_mr
from placid_mr.simulate.cohort import CohortDesign
from placid_mr.simulate.layered import LayerDesign, write_layered_cohort
from tests.layers.making import TwoLayers
from tests.layers.tissues import write_tissue_studies

TISSUES = ("liver", "muscle")
DESIGNS = {
    "Two tissues, the same people": LayerDesign(TISSUES),
    "Two tissues, half shared": LayerDesign(TISSUES, overlap=0.5),
    "Two tissues, other people": LayerDesign(TISSUES, overlap=0),
    "RNA and protein, the same people": LayerDesign(("rna", "protein")),
    "RNA and protein, other people": LayerDesign(("rna", "protein"), overlap=0),
}
SHARES = {"liver": 0.7, "fat": 0.3, "muscle": 0, "blood": 0}
_BANDS = [0.05, 0.2, 0.5, 0.8, 0.95, 1]
_HOTSPOT = 12  # A locus with so many targets is counted apart, as its causes are all right or all wrong together.
_NOTABLE = 0.05  # A gene counts in the change of probabilities if it has this much in either run.


def _cohort(folder, seed, layers):
    """Write a cohort of 800 people in each layer, and return the truth and the options that run it."""
    design = CohortDesign(800, 200, 8000, 8, eqtl_share=0.7, edges_per_gene=0.4, pleiotropy=0.1, seed=seed)
    truth = write_layered_cohort(design, layers, folder)
    options = {"bfile": folder / "genotypes", "genes": folder / "genes.tsv", "threads": 1}
    options["expression"] = {name: folder / f"{name}.tsv.gz" for name in layers.names}
    if layers.protein:
        options["variant_effects"] = folder / "variant_effects.tsv"
    return truth, options


def _gene(nodes):
    return nodes.str.partition("@")[0] if len(nodes) else nodes


def _is_among(sources, targets, pairs):
    return np.array([pair in pairs for pair in zip(sources, targets, strict=True)], bool)


def _true_causes(network, truth, layer=""):
    """Return the pairs of genes that are significant causes and true. `layer` is that of a run with no layers."""
    causes = network.causes[network.causes["significant"]]
    is_true = _is_among(_gene(causes["source"]), causes["target"] + (f"@{layer}" if layer else ""), truth.acts)
    return set(zip(_gene(causes["source"])[is_true], _gene(causes["target"])[is_true], strict=True))


def _judged(seed, layers):
    with tempfile.TemporaryDirectory() as scratch:
        truth, options = _cohort(Path(scratch) / "cohort", seed, layers)
        network = placid_mr.run(**options)
        alone = {name: placid_mr.run(**options | {"expression": path}) for name, path in options["expression"].items()}
    edges = network.edges
    direct = set(zip(truth.edges["source"], truth.edges["target"], strict=True))
    edges = edges.assign(
        is_direct=_is_among(edges["source"], edges["target"], direct),
        true=_is_among(edges["source"], edges["target"], truth.levels),
        is_own=_gene(edges["source"]) == _gene(edges["target"]),
        is_fooled=_gene(edges["target"]).isin(truth.epitopes),
    )
    causes = network.causes
    causes = causes.assign(
        true=_is_among(causes["gene"], causes["target"], truth.acts),
        has_true_layer=_is_among(causes["source"], causes["target"], truth.levels),
        at_hotspot=causes["locus"].map(network.loci.set_index("locus")["n_targets"]) >= _HOTSPOT,
    )
    found = [len(_true_causes(each, truth, name)) for name, each in alone.items()]
    return edges, causes, [*found, len(_true_causes(network, truth))]


def _false_share(tables, column):
    return with_error([np.sum(~table[column]) / max(len(table), 1) for table in tables])


def _print_calibration(tables):
    """Each table has the columns probability and true. A cell has the mean probability, and the share that is true."""
    print()
    print_heading("Probability", *(f"{low:g} to {high:g}" for low, high in pairwise(_BANDS)))
    for name, table in tables.items():
        bands = [table[table["probability"].between(low, high, inclusive="right")] for low, high in pairwise(_BANDS)]
        print_row(
            name, *(f"{band['probability'].mean():.2f}, {band['true'].mean():.2f} of {len(band):,}" for band in bands)
        )


def individuals(seeds):
    of_causes = ["Causes", "FDP", "Named layer is right", "True causes: each alone, and together"]
    print_heading("Design", "Edges", "FDP", "Real, but not direct", *of_causes)
    everything = {}
    for name, layers in DESIGNS.items():
        edges, causes, found = zip(*replicate(partial(_judged, layers=layers), seeds), strict=True)
        called = [table[table["significant"] & ~table["is_own"]] for table in edges]
        named = [table[table["significant"]] for table in causes]
        all_named = pd.concat(named)
        first, second, together = np.sum(found, axis=0)
        print_row(
            name,
            sum(map(len, called)),
            _false_share(called, "true"),
            sum(np.sum(table["true"] & ~table["is_direct"]) for table in called),
            len(all_named),
            _false_share(named, "true"),
            share_of_count(all_named.loc[all_named["layer"] != "", "has_true_layer"]),
            f"{first:,} and {second:,}, {together:,}",
        )
        everything[name] = (pd.concat(edges), pd.concat(causes))

    tissues = [tables for name, tables in everything.items() if not DESIGNS[name].protein]
    proteins = [tables for name, tables in everything.items() if DESIGNS[name].protein]
    all_causes = pd.concat(causes for _, causes in everything.values())
    _print_calibration(
        {
            "Genes, at small loci": all_causes[~all_causes["at_hotspot"]],
            "Genes, at hotspots": all_causes[all_causes["at_hotspot"]],
            "Layers, in tissues": pd.concat(edges for edges, _ in tissues),
            "Layers, in RNA and protein": pd.concat(edges for edges, _ in proteins),
        }
    )
    own = pd.concat(edges[edges["is_own"] & edges["effect"].notna()] for edges, _ in proteins)
    found = own[own["significant"]]
    is_artefact = found["is_fooled"] & ~found["true"]
    is_flagged = found["flags"].str.contains("protein_altering")
    print(f"\nRNA on its own protein: {share_of_count(own.loc[own['true'], 'significant'])} true pairs are found.")
    print(f"Of those found, {share_of_count(~found['true'])} are false.")
    print(f"Of the false ones with a fooled assay, {share_of_count(is_flagged[is_artefact])} are flagged.")


def _probabilities(network, layer=""):
    """Return each gene's probability for each target in one layer."""
    causes = network.causes[network.causes["target"].str.endswith(f"@{layer}") | (not layer)]
    return causes.set_index([_gene(causes["source"]).rename("gene"), _gene(causes["target"]).rename("of")])[
        "probability"
    ]


def _changes(before, after):
    both = pd.concat([before, after], axis=1).fillna(0)
    both = both[both.max(axis=1) >= _NOTABLE]
    return (both.iloc[:, 0] - both.iloc[:, 1]).abs().to_numpy()


def _with_a_layer_added(seed):
    with tempfile.TemporaryDirectory() as scratch:
        _, options = _cohort(Path(scratch) / "cohort", seed, LayerDesign(TISSUES))
        liver = pd.read_csv(options["expression"]["liver"], sep="\t", index_col=0)
        noise = pd.DataFrame(np.random.default_rng(seed).normal(size=liver.shape), liver.index, liver.columns)
        before = _probabilities(placid_mr.run(**options | {"expression": liver}))
        changes = {}
        for name, added in {"Individuals, a copy": liver, "Individuals, noise": noise}.items():
            network = placid_mr.run(**options | {"expression": {"liver": liver, "added": added}})
            changes[name] = _changes(before, _probabilities(network, "liver"))

        studies = write_tissue_studies(Path(scratch) / "studies", seed, shares={"liver": 1})
        files = studies.options["sumstats"]
        liver = pd.read_csv(files["liver"], sep="\t")
        noise = liver.assign(beta=np.random.default_rng(seed).normal(0, liver["se"]))
        before = _probabilities(placid_mr.run(**studies.options | {"sumstats": list(files.values())}, threads=1))
        for name, added in {"Summaries, a copy": liver, "Summaries, noise": noise}.items():
            network = placid_mr.run(**studies.options | {"sumstats": files | {"added": added}}, threads=1)
            changes[name] = _changes(before, _probabilities(network))
    return changes


def added(seeds):
    print_heading("Layer added", "Genes and targets", "Median change", "95% are within", "99% are within")
    of_seeds = replicate(_with_a_layer_added, seeds)
    for name in of_seeds[0]:
        changes = np.concatenate([own[name] for own in of_seeds])
        print_row(name, f"{len(changes):,}", *(f"{value:.2f}" for value in np.quantile(changes, [0.5, 0.95, 0.99])))


def _judged_tissues(seed):
    with tempfile.TemporaryDirectory() as scratch:
        studies = write_tissue_studies(Path(scratch), seed, shares=SHARES, regions=80)
        network = placid_mr.run(**studies.options, threads=1)
        files = studies.options["sumstats"]
        alone = [
            placid_mr.run(**studies.options | {"sumstats": [files[name], files["trait"]]}, threads=1).causes
            for name in ("liver", "fat")
        ]
    causes = network.causes
    found = [_gene(own.loc[own["significant"], "source"]).isin(studies.causes).sum() for own in [*alone, causes]]
    return (
        network.edges.assign(true=network.edges["source"].isin(studies.levels)),
        causes.assign(
            true=causes["gene"].isin(studies.causes),
            by_level=causes["gene"].isin(_gene(pd.Series(list(studies.levels)))),
            has_true_layer=causes["source"].isin(studies.levels),
        ),
        network.layers.set_index("layer")["weight"],
        found,
    )


def tissues(seeds):
    edges, causes, weights, found = zip(*replicate(_judged_tissues, seeds), strict=True)
    weights = pd.DataFrame(weights)
    print_heading("Tissue", "True share", "Weight", "Runs in which it leads")
    for name, share in SHARES.items():
        print_row(name, share, with_error(weights[name], 2), int((weights.idxmax(axis=1) == name).sum()))
    for noun, tables in {"edges": edges, "causes": causes}.items():
        called = [table[table["significant"]] for table in tables]
        print(f"\nSignificant {noun}: {sum(map(len, called)):,}, at FDP {_false_share(called, 'true')}.", end="")
    named = pd.concat(causes).query("significant and layer != ''")
    by_level = named[named["by_level"]]
    print(f"\nOf the significant causes with a named layer, {share_of_count(named['by_level'])} act by their level.")
    print(f"The layer is right in {share_of_count(by_level['has_true_layer'])} of those.")
    print("True causes from liver alone, fat alone, and all four: {}, {} and {}.".format(*np.sum(found, axis=0)))
    _print_calibration({"Genes": pd.concat(causes), "Layers": pd.concat(edges)})


def scale(seeds):
    print_heading("Tissues", "Rows", "Seconds", "Seconds for a million rows", "Peak GiB")
    with tempfile.TemporaryDirectory() as scratch:
        names = [f"tissue{number}" for number in range(49)]
        shares = dict.fromkeys(names, 0) | {names[0]: 1}
        studies = write_tissue_studies(Path(scratch), seeds[0], shares=shares, regions=400, variants_per_region=250)
        files = studies.options["sumstats"]
        for count in (7, 14, 28, 49):
            given = [word for name in [*names[:count], "trait"] for word in ("--sumstats", f"{name}={files[name]}")]
            others = ["--genes", studies.options["genes"], "--bfile", studies.options["bfile"]]
            usage = measure_placid_mr("run", *given, *others, "--out", Path(scratch) / "results")
            rows = studies.rows * count / len(names)
            per_million = usage.seconds / rows * 1e6
            print_row(count, f"{rows:,.0f}", f"{usage.seconds:.0f}", f"{per_million:.1f}", f"{usage.peak_gib:.2f}")


def _compared(seed, overlap):
    """Ask about every true edge of two tissues, in units that make an effect which both have the same in both."""
    with tempfile.TemporaryDirectory() as scratch:
        truth, options = _cohort(Path(scratch) / "cohort", seed, LayerDesign(TISSUES, overlap))
        pairs = truth.edges[["source", "target"]].apply(_gene).drop_duplicates()
        network = placid_mr.run(**options, transform="none", pairs=pairs)
    table = placid_mr.compare(network, layers=TISSUES).differences.query("reason == ''")
    effect_of = truth.edges.set_index(["source", "target"])["effect"].to_dict()
    first, second = (
        np.array([effect_of.get((f"{row.source}@{name}", f"{row.target}@{name}"), 0) for row in table.itertuples()])
        for name in TISSUES
    )
    return table.assign(differs=first != second)


def _compared_alike(seed, overlap):
    """Ask about 15 effects on one target, whose errors in the two layers correlate at 0.8. None of them differs."""
    with tempfile.TemporaryDirectory() as scratch:
        study = TwoLayers(Path(scratch), seed, people=round(600 * (2 - overlap)))
        pairs = pd.DataFrame({"source": [f"g{number}" for number in range(16) if number != 2], "target": "g20"})
        network = study.run(expression=study.matrices(slice(600), slice(-600, None)), pairs=pairs)
    return placid_mr.compare(network, layers=TISSUES).differences.query("reason == ''")


def pairing(seeds):
    of_crowded = ["Crowded: equal effects, p < 0.05", "Unequal ones found", "FDP"]
    print_heading("People shared", "Valid instruments: p < 0.05", "se over that if unpaired", *of_crowded)
    for overlap in (1, 0.5, 0):
        tables = replicate(partial(_compared, overlap=overlap), seeds)
        table = pd.concat(tables)
        alike = pd.concat(replicate(partial(_compared_alike, overlap=overlap), seeds))
        print_row(
            f"{overlap:.0%}",
            share_of_count(alike["p_value"] < 0.05),
            f"{(alike['se'] / np.hypot(alike['se_a'], alike['se_b'])).median():.2f}",
            share_of_count(table.loc[~table["differs"], "p_value"] < 0.05),
            share_of_count(table.loc[table["differs"], "significant"]),
            _false_share([own[own["significant"]] for own in tables], "differs"),
        )


def smith(seeds):
    """The proven causes of the yeast cross's hotspots, from each condition and from both."""
    known = outside_module("known_causes")
    glucose, ethanol = (DATA / name / "expression.tsv.gz" for name in ("yeast_smith2008", "yeast_smith2008_ethanol"))
    runs = {"Glucose": glucose, "Ethanol": ethanol, "Both": {"glucose": glucose, "ethanol": ethanol}}
    options = {"bfile": glucose.parent / "genotypes", "genes": DATA / "yeast_annotation" / "genes.tsv"}
    print_heading("Run", *known.YEAST, "First", "Causes")
    for is_annotated in (False, True):
        for name, expression in runs.items():
            annotation = known.ANNOTATION if is_annotated else {}
            network = placid_mr.run(**options, **annotation, expression=expression, cis_window="20kb")
            scores = known.score_hotspots(network.loci, network.candidates).reindex(list(known.YEAST))
            cells = [
                "–" if np.isnan(row.rank) else f"{row.rank:g}, {row.probability:.2f}" for row in scores.itertuples()
            ]
            title = f"{name}, annotated" if is_annotated else name
            print_row(title, *cells, int((scores["rank"] == 1).sum()), int(network.causes["significant"].sum()))
    print(f"\n{placid_mr.compare(network, layers=['glucose', 'ethanol']).summary()}")


if __name__ == "__main__":
    main(
        __doc__,
        {
            "individuals": Part(individuals, 20),
            "added": Part(added, 10),
            "tissues": Part(tissues, 20),
            "pairing": Part(pairing, 40),
            "smith": Part(smith, 1),
            "scale": Part(scale, 1),
        },
    )
