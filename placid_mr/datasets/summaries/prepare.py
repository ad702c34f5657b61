"""Read the summary statistics and the LD reference, and match them with each other."""

from dataclasses import dataclass, fields
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.checks import summaries as cautions
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.identity import POSITIONS
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MIN_SAMPLES
from placid_mr.core.settings import Inputs, Settings, flag, kinship_choice
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.individuals.cohort import NOT_SELECTED, note_rivals, selected_rows
from placid_mr.data.summaries.catalogue import Catalogue
from placid_mr.data.summaries.census import Sizes, genotype_sds, take_census
from placid_mr.data.summaries.linkage import Linkage
from placid_mr.data.summaries.reading import Reader
from placid_mr.datasets.individuals.prepare import checksums
from placid_mr.instruments.summary_scan import SummaryScanner
from placid_mr.io import lists
from placid_mr.io.files import each, existing_file, is_path
from placid_mr.io.genotypes.opening import GENOTYPE_OPTIONS, open_genotypes
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.ids import match_genes
from placid_mr.io.positions import positions_of, read_annotation, with_own_positions
from placid_mr.io.sumstats.opening import open_sumstats
from placid_mr.stats.phenotypes import Phenotypes

_FOR_INDIVIDUALS = {
    "expression": "Give one of the two.",
    "traits": "Give each trait's GWAS as another --sumstats.",
    "covariates": "The statistics were adjusted when they were made.",
    "groups": "Run each group's statistics by themselves.",
    "sample_map": "There are no samples to match.",
    "expression_pcs": "The statistics were adjusted when they were made.",
    "transform": "Effects stay in the units of the files.",
    "write_sumstats": "The input is summary statistics already.",
    "prevalence": "A GWAS's odds ratios do not depend on how many cases it took.",
    "method": "The paper's method needs surrogates, which summaries cannot give.",
}
_GENOME_WIDE_Z = 5.45  # p = 5e-8
_CIS_SHARE = 0.95  # A few genes lie on another chromosome in another release of the annotation.


@dataclass(frozen=True)
class SummaryStudy:
    settings: Settings
    scanner: SummaryScanner
    variants: pd.DataFrame
    frequency: NDArray
    genes: pd.DataFrame  # every gene and trait; `reason` is empty for those that may be in the network
    used: NDArray
    listed: pd.DataFrame  # the user's instruments: gene, variant_id, and variant or −1
    excluded: NDArray
    most_signals: int  # for one gene
    similar: SimilarGenes
    inputs: dict[str, list[dict[str, str]]]

    @property
    def selected(self) -> NDArray | None:
        return selected_rows(self.genes, self.used)

    @property
    def lists_genes(self) -> bool:
        """Instruments for traits alone leave the cis scan as it is."""
        return bool((~self.scanner.statistics.is_trait[self.listed["gene"].to_numpy()]).any())


def _refuse_options(inputs: Inputs, settings: Settings) -> None:
    given = {o.name for o in fields(Inputs) if any(value is not None for value in each(getattr(inputs, o.name)))}
    given |= {name for name, value in vars(settings).items() if value != getattr(Settings(), name)}
    reasons = _FOR_INDIVIDUALS | (
        {"kinship": "The statistics were adjusted when they were made."}
        if kinship_choice(inputs.kinship) == "matrix"
        else {}
    )
    if not given.intersection(GENOTYPE_OPTIONS):
        reasons |= dict.fromkeys(
            ("keep", "variant_positions"), "It is for the genotypes of an LD reference, and none are given."
        )
    for name in sorted(given & reasons.keys()):
        raise InputError(f"{flag(name)} does not go with --sumstats. {reasons[name]}")
    for name in ("genes", "instruments", "select", "keep", "exclude_pairs", "similar_genes"):
        if is_path(value := getattr(inputs, name)):  # A mistyped path should not wait for a long read.
            existing_file(value)


def _reference(inputs: Inputs, settings: Settings, journal: Journal) -> AdjustedGenotypes | None:
    if not any(each(getattr(inputs, option)) for option in GENOTYPE_OPTIONS):
        return None
    source = open_genotypes(inputs, (), Spooling(), journal)
    samples = (
        np.arange(len(source.samples)) if inputs.keep is None else lists.read_keep(inputs.keep, source.samples, journal)
    )
    if len(samples) < MIN_SAMPLES:
        raise InputError(
            f"{source.where}: {counted(len(samples), 'sample')} cannot show LD. Give a reference of hundreds, or none."
        )
    journal.count(samples_in_reference=len(samples))
    nothing = np.empty((0, len(samples)))
    return AdjustedGenotypes(source, samples, Phenotypes.adjust(nothing, nothing), settings)


class _Filters:
    """--maf and --geno in the reference, whose variants are read when a file first names them."""

    def __init__(self, reference: AdjustedGenotypes, catalogue: Catalogue) -> None:
        self.reference, self.catalogue, self.read = reference, catalogue, np.zeros(len(catalogue), bool)

    def __call__(self, variants: NDArray) -> NDArray:
        self.read[new := np.unique(variants[~self.read[variants]])] = True
        for part in self.reference.parts(len(new)):
            block = self.reference.block(new[part])
            self.catalogue.frequency[new[part]] = np.where(block.passes, block.frequency, np.nan)
        return np.isfinite(self.catalogue.frequency[variants])


def _annotated(table: pd.DataFrame, annotation: Any, journal: Journal) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With the positions of --genes; and the annotation's other genes."""
    genes, read = table[table["kind"] == "gene"], read_annotation(annotation, journal)
    ids, labels = genes["gene_id"].tolist(), genes["label"].tolist()
    # The eQTL Catalogue's exons and proteins name their gene in a second column.
    by_id = np.any([match_genes(ids, list(dict.fromkeys(column)), "", Journal()) >= 0 for column in read.ids], axis=0)
    placed, others = positions_of(ids if by_id.any() else labels, read, journal)
    unmatched = [label for label, found in zip(labels, by_id, strict=True) if not found]
    if by_id.any() and any(set(unmatched).intersection(column) for column in read.ids):
        by_label = positions_of(unmatched, read, journal)[0].set_axis(np.flatnonzero(~by_id))
        placed = pd.concat([placed[by_id], by_label]).sort_index()
    placed = placed.set_axis(genes.index).reindex(table.index)
    label = placed["symbol"].where(placed["symbol"].fillna("") != "", table["label"])
    annotated = table.assign(label=label, chrom=placed["chrom"].fillna(""), start=placed["start"], end=placed["end"])
    return with_own_positions(annotated, table, "--sumstats", journal), others


def _in_cis_only_files(table: pd.DataFrame, sizes: Sizes, genome: Genome) -> NDArray:
    """For each gene, whether the genes with a position in its files have rows on their own chromosome alone."""
    is_cis = sizes.on_one_chromosome & (genome.variant_chrom[sizes.strongest] == genome.gene_chrom)
    judged = (genome.gene_chrom != UNKNOWN) & (sizes.strongest >= 0)
    files = table["files"].explode().astype(int)
    verdicts = pd.Series(np.where(judged, is_cis, np.nan)[files.index], files.index)
    cis_share = verdicts.groupby(files.to_numpy()).transform("mean")
    return (cis_share > _CIS_SHARE).groupby(level=0).all().to_numpy()


def _at_strongest_variants(
    table: pd.DataFrame, sizes: Sizes, variants: pd.DataFrame, annotated: bool, journal: Journal
) -> pd.DataFrame:
    unplaced = (table["kind"] == "gene").to_numpy() & (table["chrom"] == "").to_numpy() & (sizes.strongest >= 0)
    if annotated and unplaced.any():  # Such a gene would pass for a distant target of the neighbours at its rows.
        unplaced &= _in_cis_only_files(table, sizes, Genome.of(variants, table))
    # Where a file places its other genes, one more doubtful regulator is not worth the risk.
    anywhere = (sizes.strongest_z > _GENOME_WIDE_Z) & (table["chrom"] == "").all()
    rows = np.flatnonzero(unplaced & (sizes.on_one_chromosome | anywhere))
    table, strongest = table.copy(), variants.iloc[sizes.strongest[rows]]
    table.loc[rows, "chrom"] = strongest["chrom"].to_numpy(object)
    table.loc[rows, "start"] = table.loc[rows, "end"] = strongest["pos"].to_numpy(float)
    said = f"The files give no position for {counted(len(rows), 'gene')}, so each is placed at its strongest variant."
    if not sizes.on_one_chromosome[rows].all():
        journal.failed(
            POSITIONS, f"{said} That may be a trans-eQTL, and the gene then a false regulator. Give --genes."
        )
    elif len(rows) and annotated:
        journal.note(said)
    elif len(rows):
        journal.unchecked(POSITIONS, said)
    return table


def _listed(
    inputs: Inputs, genes: pd.DataFrame, place: NDArray, catalogue: Catalogue, journal: Journal
) -> pd.DataFrame:
    if inputs.instruments is None:
        return pd.DataFrame({"gene": np.empty(0, int), "variant_id": [], "variant": np.empty(0, int)})
    listed = lists.read_instruments(inputs.instruments, genes, journal)
    listed = listed.assign(
        gene=place[listed["gene"].to_numpy()], variant=catalogue.named(listed["variant_id"].tolist())
    )
    if len(absent := listed.loc[listed["variant"] < 0, "variant_id"].unique()):
        lacking = "the LD reference" if catalogue.has_reference else "the usable rows"
        journal.warn(
            f"{counted(len(absent), 'variant')} of --instruments absent from {lacking}: {some(absent)}. Rare ones need "
            "a lower --maf."
        )
    return listed[listed["gene"] >= 0]


def prepare_summaries(inputs: Inputs, settings: Settings, journal: Journal, threads: int) -> SummaryStudy:
    _refuse_options(inputs, settings)
    files = open_sumstats(each(inputs.sumstats), settings.sumstats_columns or [], journal, threads)
    named = [] if inputs.instruments is None else lists.instrument_rows(inputs.instruments, Journal())[1]
    reference = _reference(inputs, settings, journal)
    source = reference.source if reference else None
    catalogue = Catalogue(source.variants if source else None)
    reader = Reader(
        catalogue, _Filters(reference, catalogue) if reference else None, settings.maf, [name for _, name in named]
    )
    store, variants = reader.read(files, journal), catalogue.table()
    cautions.report_files(reader, variants, source.where if source else None, journal)

    genes, others = pd.DataFrame(map(vars, reader.phenotypes)).astype({"chrom": object}), None
    reference_size = reference.phenotypes.n if reference else inf
    sizes = Sizes.of(store, len(genes), Genome.of(variants).variant_chrom, catalogue.frequency, reference_size, journal)
    annotated = inputs.genes is not None and bool((genes["kind"] == "gene").any())
    if annotated:
        genes, others = _annotated(genes, inputs.genes, journal)
    genes = _at_strongest_variants(genes, sizes, variants, annotated, journal)
    cautions.report_standard_errors(genes, sizes, journal)
    reasons, is_trait = (
        np.where(sizes.rows > 0, "", "no usable row").astype(object),
        (genes["kind"] == "trait").to_numpy(),
    )
    used, place = np.flatnonzero(reasons == ""), np.where(reasons == "", np.cumsum(reasons == "") - 1, -1)
    if inputs.select is not None:
        rivals = np.setdiff1d(used[~is_trait[used]], lists.read_selection(inputs.select, genes, journal))
        reasons[rivals] = NOT_SELECTED
        note_rivals(len(rivals), journal)
    genome = Genome.of(variants, genes)
    if inputs.genes is not None and genome.places_genes and (genome.variant_chrom != UNKNOWN).any():
        genome.require_overlap(variants, genes, files[0].where, "--genes")
        cautions.check_positions(genome, sizes, journal)
    if inputs.instruments is None and len(variants) and (genome.variant_chrom == UNKNOWN).all():
        journal.failed(
            POSITIONS,
            "No variant has a position, so there can be no cis scan. Give an LD reference, columns chrom and pos, or "
            "--instruments.",
        )
    sds, guessed = genotype_sds(store, sizes, catalogue.frequency)
    selected = np.array([any(reader.files[file].only_significant for file in own) for own in genes["files"]])
    reach = max(settings.cis_window, settings.min_distance)
    statistics = take_census(
        store, genome.of_genes(used), used, is_trait[used], sizes, sds, catalogue.frequency, selected[used], reach
    )
    scanner = SummaryScanner(statistics, Linkage(statistics.genome, reference), settings)
    genes = genes.drop(columns=["files", "beside"]).assign(reason=reasons)
    journal.count(
        variants_input=len(variants),
        genes_input=(~is_trait).sum(),
        genes_used=np.sum(~is_trait & (reasons == "")),
        traits=is_trait[used].sum(),
    )
    if (known := sizes.n_is_given[used] & ~is_trait[used]).any():
        journal.count(samples_used=np.median(sizes.n[used][known]))
    cautions.report_reach(statistics, set(genes["kind"]), guessed, journal)
    most = settings.max_instruments if cautions.check_ld(scanner, genes["label"].iloc[used].tolist(), journal) else 1

    excluded = (
        np.empty((0, 2), int)
        if inputs.exclude_pairs is None
        else place[lists.read_gene_pairs(inputs.exclude_pairs, genes, journal)]
    )
    known_genes = pd.concat([genes, others], ignore_index=True)
    return SummaryStudy(
        settings,
        scanner,
        variants,
        catalogue.frequency,
        genes,
        used,
        _listed(inputs, genes, place, catalogue, journal),
        excluded[(excluded >= 0).all(axis=1)],
        most,
        SimilarGenes.find(
            inputs.similar_genes, known_genes, variants["chrom"].cat.categories, settings.cis_window, journal
        ),
        checksums(inputs, source, [path for file in files for path in file.files]),
    )
