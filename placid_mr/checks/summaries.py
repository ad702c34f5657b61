"""What a run says of its summary statistics: how each file was matched, and what they cannot answer."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from placid_mr.checks.identity import POSITIONS
from placid_mr.core.compute import thinned
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.data.genome import Genome
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.data.summaries.census import Sizes
from placid_mr.data.summaries.harmonise import MOST_LOST, OUTCOMES, USED
from placid_mr.data.summaries.linkage import ONE_LOCUS
from placid_mr.data.summaries.reading import Reader, ReadFile
from placid_mr.data.summaries.sample_sizes import PER_ALLELE_SLOPE, PER_SD_SLOPE
from placid_mr.data.summaries.statistics import Statistics, comparable
from placid_mr.data.summaries.store import variants_of
from placid_mr.instruments.summary_scan import JUDGED_Z, SummaryScanner

ALLELES, BUILD, LD, ROWS = "Alleles", "Genome build", "LD reference", "Completeness"
_LEAST_FOUND = 0.05  # of a file's rows or of the variants. Chance gives less between two genome builds.
_Z_OVER_P = (0.8, 1.25)  # Rounding, genomic control and Firth's or saddlepoint tests stay within this.
_MOST_JUDGED, _MOST_PEAKS, _SIGNALS_AT_A_PEAK = 200, 20, 5  # enough for a share, in seconds
_MOST_UNLIKE = 0.2  # of the loci judged. A reference of the same people's population fails at a few in a hundred.
_NEAR_GENE, _FEWEST_EQTLS = 250_000, 20  # Nine in ten strong eQTLs lie this near their gene.


def _tally(outcomes: Counter[str], names: list[str]) -> str:
    return ", ".join(f"{outcomes[name]:,} {OUTCOMES[name]}" for name in names if outcomes[name])


def _report_file(file: ReadFile, variants: pd.DataFrame, other: str, journal: Journal) -> None:
    where, harmoniser, outcomes = file.source.where, file.harmoniser, file.harmoniser.outcomes
    used, dropped = sum(outcomes[name] for name in USED), _tally(outcomes, list(OUTCOMES)[len(USED) :])
    kind = "genes" if file.source.has_genes else f"the trait {file.source.name}"
    journal.note(
        f"{where}: {counted(outcomes.total(), 'row')} for {kind}. Read as: {file.source.read_as}. "
        f"Used: {_tally(outcomes, USED) or 'none'}. Left out: {dropped or 'none'}."
    )
    for doubt in file.source.doubts:
        journal.warn(doubt)
    lost = outcomes["other_alleles"] + outcomes["other_frequency"]
    found = outcomes.total() - sum(outcomes[name] for name in ("absent", "no_effect", "other_test", "failed"))
    if harmoniser.other_build:
        example = variants.iloc[harmoniser.example[0]]
        journal.failed(
            BUILD,
            f"{where} is on another genome build than {other}: {example['variant_id']} is at {harmoniser.example[1]:,} "
            f"in one and {example['pos']:,} in the other. Its variants were matched by ID alone. Any --genes must be "
            f"on the build of {other}.",
        )
    elif len(variants) and outcomes["absent"] and found < _LEAST_FOUND * min(found + outcomes["absent"], len(variants)):
        journal.failed(
            BUILD,
            f"Only {found:,} of the {outcomes.total():,} rows of {where} are at a variant of {other}. They may be on "
            "different genome builds or chromosomes, or name variants differently. Give both rsIDs, or one build.",
        )
    if lost > MOST_LOST * found or not harmoniser.frequencies_agree:
        journal.failed(
            ALLELES,
            f"{where} disagrees with {other}: {_tally(outcomes, ['other_alleles', 'other_frequency'])}, of "
            f"{counted(found, 'row')} found. Check the genome build, the ancestry, and which allele its frequency is "
            "of: --sumstats-columns takes eaf and other_allele_frequency.",
        )
    if outcomes["assumed"]:
        journal.failed(
            ALLELES,
            f"{other} names no alleles and {where} no frequencies, so its effect allele is taken to be the one that is "
            "counted. If it is not, LD has the wrong signs. Give genotypes with alleles.",
        )
    if not used and len(variants):
        journal.warn(f"{where}: no row can be used ({dropped}).")
    if file.lost_to_zero_p:
        journal.warn(
            f"{where}: the strongest {counted(file.lost_to_zero_p, 'row')} cannot be used, for p is written as 0 and "
            "there is no standard error."
        )
    if file.lost_to_large_p:
        journal.warn(
            f"{where}: {counted(file.lost_to_large_p, 'row')} cannot be used, for p is above 1 and there is no "
            "standard error. If the column holds −log10 p, say so with --sumstats-columns FILE:neg_log10_p=COLUMN."
        )
    if not np.isnan(file.z_over_p) and not _Z_OVER_P[0] < file.z_over_p < _Z_OVER_P[1]:
        journal.warn(
            f"{where}: effect over standard error is {file.z_over_p:.2g} times what the p-values imply. The standard "
            "errors were used. Check that they are of beta, or of the logarithm of an odds ratio."
        )


def report_files(reader: Reader, variants: pd.DataFrame, reference: str | None, journal: Journal) -> None:
    journal.passed(ALLELES, "")
    journal.passed(BUILD, "The files' variants were found by ID or position, with no sign of another build.")
    for file in reader.files:
        _report_file(file, variants, reference or "the first file of genes", journal)
    total = sum((file.harmoniser.outcomes for file in reader.files), Counter[str]())
    used, builder = sum(total[name] for name in USED), reader.builder
    journal.count(rows_read=total.total(), rows_used=used, **{f"rows_{name}": total[name] for name in OUTCOMES})
    journal.count(rows_repeated=builder.repeats, variants_with_conflicting_rows=builder.conflicts.total())
    if builder.repeats or builder.conflicts:
        journal.note(
            f"{counted(builder.repeats, 'repeated row')} used once, and {builder.conflicts.total():,} left out where "
            "two disagree."
        )
    if journal.health[ALLELES]["status"] == "ok":
        journal.passed(
            ALLELES,
            f"Rows used: {_tally(total, USED) or 'none'}. Left out: "
            f"{_tally(total, list(OUTCOMES)[len(USED) :]) or 'none'}.",
        )
    if not used and (reference or any(file.source.has_genes for file in reader.files)):
        advice = "See docs/summaries.md for the columns and the filters."
        if reference and total["absent"]:
            advice = (
                f"They may be on another genome build than {reference}, or name variants differently: it has "
                f"{some(variants['variant_id'].head(2))}."
            )
        files = some((Path(file.source.where).name for file in reader.files), 3)
        raise InputError(f"{files}: no row can be used ({_tally(total, list(OUTCOMES))}). {advice}")
    if selected := [Path(file.source.where).name for file in reader.files if file.only_significant]:
        _warn_of_selection(some(selected, 3), journal)


def _warn_of_selection(what: str, journal: Journal) -> None:
    journal.failed(
        ROWS,
        f"Only the significant rows seem to be in {what}. A missing row is taken as unknown, never as no effect. So "
        "fewer instruments can check each other, mediators can be missed, and effects near the threshold are "
        "overstated. Give the full statistics if you can.",
    )


def report_reach(statistics: Statistics, kinds: set[str], guessed_frequencies: bool, journal: Journal) -> None:
    """kinds: of the phenotypes that were given, with usable rows or not."""
    genes = ~statistics.is_trait
    if ROWS not in journal.health and statistics.selected.any():
        _warn_of_selection("the trans part of the files", journal)
    elif ROWS not in journal.health:
        journal.passed(ROWS, "No file is limited to its significant rows.")
    if "gene" not in kinds:
        journal.warn("The files hold no gene, so only a trait that --instruments names can be a regulator.")
    elif genes.any() and not statistics.has_distant_rows[genes].any():
        total = "Their effects are total ones: a path through a distant gene looks like a direct edge."
        journal.warn(
            "The genes' files are cis-only: no gene has a row at a distant variant. So only edges into traits could "
            f"be tested. {total if 'trait' in kinds else 'Add a GWAS with --sumstats.'}"
        )
    if guessed_frequencies:
        journal.warn(
            "Some files give only z-scores, and nothing gives the allele frequencies that would turn those into "
            "effects. They were inferred from another file's standard errors: p-values stand, but the sizes of effects "
            "are rough. Give an LD reference."
        )


def report_standard_errors(phenotypes: pd.DataFrame, sizes: Sizes, journal: Journal) -> None:
    labels = phenotypes["label"]
    if len(varying := labels[np.isfinite(sizes.variance)]):
        journal.note(
            f"For {some(varying, 3)}, the standard errors show that the sample size differs from variant to variant, "
            "as in a meta-analysis, and the file does not give it. Each row's was worked out from its error."
        )
    # The genes of a file are on one scale, so their median speaks for them.
    slopes = pd.Series(sizes.error_slope).groupby(phenotypes["files"].str[0]).transform("median")
    per_sd, per_allele = labels[slopes < PER_SD_SLOPE], labels[slopes > PER_ALLELE_SLOPE]
    if len(per_sd) and len(per_allele):
        journal.warn(
            f"The standard errors of {some(per_sd, 3)} do not grow as a variant gets rarer, so those effects seem to "
            f"be for one standard deviation of the genotype, and those of {some(per_allele, 3)} for one allele. An "
            "effect between the two then has the wrong size. Divide the first's beta and se by √(2f(1 − f))."
        )


def check_positions(genome: Genome, sizes: Sizes, journal: Journal) -> None:
    genes = np.flatnonzero(sizes.strongest_z > JUDGED_Z)
    genes = genes[genome.variant_chrom[sizes.strongest[genes]] == genome.gene_chrom[genes]]
    near = sum(bool(genome.is_near(gene, sizes.strongest[gene], _NEAR_GENE)) for gene in genes)
    said = f"{near:,} of {counted(len(genes), 'strong eQTL')} lie within {_NEAR_GENE // 1000} kb of their gene."
    if len(genes) < _FEWEST_EQTLS:
        journal.unchecked(POSITIONS, f"{said} That is too few to check the build of --genes.", quietly=True)
    elif 2 * near < len(genes):
        journal.failed(POSITIONS, f"Only {said} --genes is probably on another genome build than the variants.")
    else:
        journal.passed(POSITIONS, said)


def _at_peaks(scanner: SummaryScanner, trait: int) -> list[bool | None]:
    statistics, genome, strong = scanner.statistics, scanner.statistics.genome, [np.empty(0, int)]
    for records in statistics.store.rows_of(statistics.used[trait]):
        strong.append(variants_of(records[np.abs(records["beta"] / records["se"]) > JUDGED_Z]))
    variants, verdicts = np.concatenate(strong), list[bool | None]()
    variants = variants[np.argsort(-np.abs(statistics.slopes(np.array([trait]), variants).z[0]))]
    variants, around = variants[genome.variant_chrom[variants] >= 0], Neighbourhoods(genome).around
    while len(variants) and len(verdicts) < _MOST_PEAKS:
        slopes = statistics.slopes(np.array([trait]), nearby := around(variants[:1]))[0]
        usable = np.isfinite(comparable(slopes))
        verdicts.append(scanner.picks(nearby[usable], slopes[usable], _SIGNALS_AT_A_PEAK).fits_reference)
        variants = variants[np.abs(genome.along(variants) - genome.along(variants[:1])) > ONE_LOCUS]
    return verdicts


def check_ld(scanner: SummaryScanner, labels: list[str], journal: Journal) -> bool:
    """Whether the genes' further signals can be told from LD with their first."""
    statistics = scanner.statistics
    if scanner.linkage.reference is None:
        journal.failed(
            LD,
            f"There is no LD reference, so one variant a locus is used: a gene's strongest, and none within "
            f"{ONE_LOCUS // 10**6} Mb of another gene's. No instrument can then check another. Give genotypes of the "
            "studies' ancestry, with --bfile or the like.",
        )
        return False
    genes = np.flatnonzero(~statistics.is_trait)
    windows = map(scanner.window, thinned(genes, _MOST_JUDGED) if len(genes) else [])
    verdicts = {"the genes": [scanner.picks(*w, _SIGNALS_AT_A_PEAK).fits_reference for w in windows if len(w[0])]}
    verdicts |= {
        f"the trait {labels[trait]}": _at_peaks(scanner, trait)
        for trait in np.flatnonzero(statistics.is_trait).tolist()
    }
    tallies = {name: (each.count(False), each.count(False) + each.count(True)) for name, each in verdicts.items()}
    unlike = {
        name: f"{bad} of {judged} loci of {name}"
        for name, (bad, judged) in tallies.items()
        if bad > _MOST_UNLIKE * judged
    }
    bad, judged = map(sum, zip(*tallies.values(), strict=True))
    if unlike:
        journal.failed(
            LD,
            f"LD mismatch: the statistics do not follow the LD of {scanner.linkage.reference.source.where} at "
            f"{some(unlike.values(), 3)}. The reference may be of another ancestry, or alleles may be mislabelled. "
            + (
                "So each gene keeps one signal only."
                if "the genes" in unlike
                else "Probabilities there may be too low."
            ),
        )
    elif judged:
        journal.passed(LD, f"The statistics follow the reference's LD at {judged - bad:,} of {judged:,} strong loci.")
    else:
        journal.unchecked(LD, "No locus is strong and dense enough to compare its LD with the reference's.")
    return "the genes" not in unlike


def warn_of_inflated_loci(variants: list[str], journal: Journal) -> None:
    if variants:
        journal.warn(
            f"At {counted(len(variants), 'instrument')} ({some(variants, 3)}), most distant genes are associated. A "
            "change in cell types does that, and so does adjusting for expression PCs that a hub's targets make. The "
            "distant genes' standard errors there were widened by each locus's own inflation factor."
        )
