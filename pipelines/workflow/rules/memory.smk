"""What each job asks for. `python -m benchmarks.biobank workflow` prints it beside what the job used."""

import json
import os

BASE_MB = 600  # Python, the libraries and their working blocks
HEADROOM = 1.25
# Bytes for each value of the expression matrix, which has people × genes of them. Rounded up from that benchmark.
BYTES_PER_VALUE = {"scan": 0.5, "clump": 5, "screen": 3, "loci": 1, "search": 2.5, "estimate": 1.5, "network": 1.5}
# With about one instrument a gene. A dosage takes three bytes more than a call, and may be held twice.
MORE_FOR_DOSAGES = 6
MORE_FOR_GROUPS = 5  # They are screened and searched in the network job.
BYTES_PER_VARIANT = 400
BYTES_PER_KINSHIP_ENTRY = 16
# For each byte of a plain file. A value takes about 6 as text or Parquet, and a variant about 30 in a .bim.
PER_EXPRESSION_BYTE, PER_INDEX_BYTE = 1, 15
COMPRESSED, COMPRESSION = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip"), 2
KINSHIP_MB = 500  # in case the cohort turns out to need a mixed model
SUMMARIES_MB = 1400


def megabytes(needed_bytes, attempt):
    """`mem_mb` in the config is a floor. A job that is retried gets more."""
    return max(round(HEADROOM * (BASE_MB + needed_bytes / 1e6)), config["mem_mb"]) * attempt


def memory(stage):
    def asked(wildcards, input, attempt):
        with open(input.sizes, encoding="utf-8") as stream:
            sizes = json.load(stream)
        per_value = BYTES_PER_VALUE[stage] + MORE_FOR_DOSAGES * (sizes["dosages"] and stage != "scan")
        per_value += MORE_FOR_GROUPS * bool(sizes["groups"] and stage == "network")
        needed = per_value * sizes["people"] * sizes["genes"] + BYTES_PER_VARIANT * sizes["variants"]
        return megabytes(needed + BYTES_PER_KINSHIP_ENTRY * sizes["kinship_entries"], attempt)

    return asked


def memory_to_prepare(wildcards, attempt):
    """Before anything is read, only the sizes of the files tell how large the cohort is."""
    needed = KINSHIP_MB * 1e6
    for name, value in options_of(wildcards.cohort):
        for path in filter(os.path.isfile, fileset(name, value)):
            if name == "expression" or path.endswith((".bim", ".pvar", ".pvar.zst")):
                factor = PER_EXPRESSION_BYTE if name == "expression" else PER_INDEX_BYTE
                needed += factor * os.path.getsize(path) * (COMPRESSION if path.endswith(COMPRESSED) else 1)
    return megabytes(needed, attempt)


def memory_for_summaries(wildcards, attempt):
    """Rows are streamed, so only the variants of a reference add to this."""
    indexes = [path for path in input_files(wildcards) if path.endswith((".bim", ".pvar")) and os.path.isfile(path)]
    return megabytes(SUMMARIES_MB * 1e6 + PER_INDEX_BYTE * sum(map(os.path.getsize, indexes)), attempt)
