"""What a run says of its summary statistics: how each file was matched, and what they cannot answer."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Finding
from placid_mr.data.genome import Genome
from placid_mr.data.summaries.census import Sizes
from placid_mr.data.summaries.harmonise import MOST_LOST, OUTCOMES, USED
from placid_mr.data.summaries.reading import Reader, ReadFile
from placid_mr.data.summaries.sample_sizes import PER_ALLELE_SLOPE, PER_SD_SLOPE
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.instruments.summary_scan import JUDGED_Z

ALLELES = "Alleles"
BUILD = "Genome build"
ROWS = "Completeness"
_LEAST_FOUND = 0.05  # of a file's rows or of the variants. Chance gives less between two genome builds.
_Z_OVER_P = (0.8, 1.25)  # Rounding, genomic control and Firth's or saddlepoint tests stay within this.
_NEAR_GENE, _FEWEST_EQTLS = 250_000, 20  # Nine in ten strong eQTLs lie this near their gene.


def _tally(outcomes: Counter[str], names: list[str]) -> str:
    return ", ".join(f"{outcomes[name]:,} {OUTCOMES[name]}" for name in names if outcomes[name])


def _report_file(file: ReadFile, variants: pd.DataFrame, other: str) -> Iterator[Finding]:
    where, harmoniser, outcomes = file.source.where, file.harmoniser, file.harmoniser.outcomes
    used, dropped = sum(outcomes[name] for name in USED), _tally(outcomes, list(OUTCOMES)[len(USED) :])
    kind = "genes" if file.source.has_genes else f"the trait {file.source.name}"
    yield Finding.note(
        f"{where}: {counted(outcomes.total(), 'row')} for {kind}. Read as: {file.source.read_as}. "
        f"Used: {_tally(outcomes, USED) or 'none'}. Left out: {dropped or 'none'}."
    )
    for doubt in file.source.doubts:
        yield Finding.warning(doubt)
    lost = outcomes["other_alleles"] + outcomes["other_frequency"]
    found = outcomes.total() - sum(outcomes[name] for name in ("absent", "no_effect", "other_test", "failed"))
    if harmoniser.other_build:
        example = variants.iloc[harmoniser.example[0]]
        yield Finding.failed(
            BUILD,
            f"{where} is on another genome build than {other}: {example['variant_id']} is at {harmoniser.example[1]:,} "
            f"in one and {example['pos']:,} in the other. Its variants were matched by ID alone. Any --genes must be "
            f"on the build of {other}.",
        )
    elif len(variants) and outcomes["absent"] and found < _LEAST_FOUND * min(found + outcomes["absent"], len(variants)):
        yield Finding.failed(
            BUILD,
            f"Only {found:,} of the {outcomes.total():,} rows of {where} are at a variant of {other}. They may be on "
            "different genome builds or chromosomes, or name variants differently. Give both rsIDs, or one build.",
        )
    if lost > MOST_LOST * found or not harmoniser.frequencies_agree:
        yield Finding.failed(
            ALLELES,
            f"{where} disagrees with {other}: {_tally(outcomes, ['other_alleles', 'other_frequency'])}, of "
            f"{counted(found, 'row')} found. Check the genome build, the ancestry, and which allele its frequency is "
            "of: --sumstats-columns takes eaf and other_allele_frequency.",
        )
    if outcomes["assumed"]:
        yield Finding.failed(
            ALLELES,
            f"{other} names no alleles and {where} no frequencies, so its effect allele is taken to be the one that is "
            "counted. If it is not, LD has the wrong signs. Give genotypes with alleles.",
        )
    if not used and len(variants):
        yield Finding.warning(f"{where}: no row can be used ({dropped}).")
    if file.lost_to_zero_p:
        yield Finding.warning(
            f"{where}: the strongest {counted(file.lost_to_zero_p, 'row')} cannot be used, for p is written as 0 and "
            "there is no standard error."
        )
    if file.lost_to_large_p:
        yield Finding.warning(
            f"{where}: {counted(file.lost_to_large_p, 'row')} cannot be used, for p is above 1 and there is no "
            "standard error. If the column holds −log10 p, say so with --sumstats-columns FILE:neg_log10_p=COLUMN."
        )
    if not np.isnan(file.z_over_p) and not _Z_OVER_P[0] < file.z_over_p < _Z_OVER_P[1]:
        yield Finding.warning(
            f"{where}: effect over standard error is {file.z_over_p:.2g} times what the p-values imply. The standard "
            "errors were used. Check that they are of beta, or of the logarithm of an odds ratio."
        )


def _outcomes(reader: Reader) -> Counter[str]:
    return sum((file.harmoniser.outcomes for file in reader.files), Counter[str]())


def row_counts(reader: Reader) -> dict[str, int]:
    """Return what became of the rows of all files, under the names that run.json gives the counts."""
    total = _outcomes(reader)
    return {
        "rows_read": total.total(),
        "rows_used": sum(total[name] for name in USED),
        **{f"rows_{name}": total[name] for name in OUTCOMES},
        "rows_repeated": reader.builder.repeats,
        "variants_with_conflicting_rows": reader.builder.conflicts.total(),
    }


def check_files(reader: Reader, variants: pd.DataFrame, reference: str | None) -> Iterator[Finding]:
    """Say how each file was read and matched. A later finding on a check replaces an earlier one."""
    total = _outcomes(reader)
    left_out = _tally(total, list(OUTCOMES)[len(USED) :])
    yield Finding.passed(ALLELES, f"Rows used: {_tally(total, USED) or 'none'}. Left out: {left_out or 'none'}.")
    yield Finding.passed(BUILD, "The files' variants were found by ID or position, with no sign of another build.")
    for file in reader.files:
        yield from _report_file(file, variants, reference or "the first file of genes")
    used, builder = sum(total[name] for name in USED), reader.builder
    if builder.repeats or builder.conflicts:
        yield Finding.note(
            f"{counted(builder.repeats, 'repeated row')} used once, and {builder.conflicts.total():,} left out where "
            "two disagree."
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
        yield _only_significant(some(selected, 3))


def _only_significant(what: str) -> Finding:
    return Finding.failed(
        ROWS,
        f"Only the significant rows seem to be in {what}. A missing row is taken as unknown, never as no effect. So "
        "fewer instruments can check each other, mediators can be missed, and effects near the threshold are "
        "overstated. Give the full statistics if you can.",
    )


def check_completeness(statistics: Statistics, reader: Reader) -> Iterator[Finding]:
    """A file with significant rows alone was named by `check_files`. Here it may be only the trans rows."""
    if any(file.only_significant for file in reader.files):
        return
    if statistics.selected.any():
        yield _only_significant("the trans part of the files")
    else:
        yield Finding.passed(ROWS, "No file is limited to its significant rows.")


def check_reach(statistics: Statistics, kinds: set[str], *, guessed_frequencies: bool) -> Iterator[Finding]:
    """kinds: of the phenotypes that were given, with usable rows or not."""
    genes = ~statistics.is_trait
    if "gene" not in kinds:
        yield Finding.warning("The files hold no gene, so only a trait that --instruments names can be a regulator.")
    elif genes.any() and not statistics.has_distant_rows[genes].any():
        total = "Their effects are total ones: a path through a distant gene looks like a direct edge."
        yield Finding.warning(
            "The genes' files are cis-only: no gene has a row at a distant variant. So only edges into traits could "
            f"be tested. {total if 'trait' in kinds else 'Add a GWAS with --sumstats.'}"
        )
    if guessed_frequencies:
        yield Finding.warning(
            "Some files give only z-scores, and nothing gives the allele frequencies that would turn those into "
            "effects. They were inferred from another file's standard errors: p-values stand, but the sizes of effects "
            "are rough. Give an LD reference."
        )


def check_standard_errors(phenotypes: pd.DataFrame, sizes: Sizes) -> Iterator[Finding]:
    labels = phenotypes["label"]
    if len(varying := labels[np.isfinite(sizes.variance)]):
        yield Finding.note(
            f"For {some(varying, 3)}, the standard errors show that the sample size differs from variant to variant, "
            "as in a meta-analysis, and the file does not give it. Each row's was worked out from its error."
        )
    # The genes of a file are on one scale, so their median speaks for them.
    slopes = pd.Series(sizes.error_slope).groupby(phenotypes["files"].str[0]).transform("median")
    per_sd, per_allele = labels[slopes < PER_SD_SLOPE], labels[slopes > PER_ALLELE_SLOPE]
    if len(per_sd) and len(per_allele):
        yield Finding.warning(
            f"The standard errors of {some(per_sd, 3)} do not grow as a variant gets rarer, so those effects seem to "
            f"be for one standard deviation of the genotype, and those of {some(per_allele, 3)} for one allele. An "
            "effect between the two then has the wrong size. Divide the first's beta and se by √(2f(1 − f))."
        )


def check_positions(genome: Genome, sizes: Sizes) -> Iterator[Finding]:
    genes = np.flatnonzero(sizes.strongest_z > JUDGED_Z)
    genes = genes[genome.variant_chrom[sizes.strongest[genes]] == genome.gene_chrom[genes]]
    near = sum(bool(genome.is_near(gene, sizes.strongest[gene], _NEAR_GENE)) for gene in genes)
    said = f"{near:,} of {counted(len(genes), 'strong eQTL')} lie within {_NEAR_GENE // 1000} kb of their gene."
    if len(genes) < _FEWEST_EQTLS:
        yield Finding.unchecked(POSITIONS, f"{said} That is too few to check the build of --genes.", quietly=True)
    elif 2 * near < len(genes):
        yield Finding.failed(POSITIONS, f"Only {said} --genes is probably on another genome build than the variants.")
    else:
        yield Finding.passed(POSITIONS, said)


def check_inflated_loci(variants: list[str]) -> Iterator[Finding]:
    if variants:
        yield Finding.warning(
            f"At {counted(len(variants), 'instrument')} ({some(variants, 3)}), most distant genes are associated. A "
            "change in cell types does that, and so does adjusting for expression PCs that a hub's targets make. The "
            "distant genes' standard errors there were widened by each locus's own inflation factor."
        )
