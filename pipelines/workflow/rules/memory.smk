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
BYTES_PER_VALUE_OF_A_LAYER = 16  # One layer at a time is copied out of the matrix, twice over.
BYTES_PER_VARIANT = 400
BYTES_PER_KINSHIP_ENTRY = 16
# For each byte of a plain file. A value takes about 6 as text or Parquet, and a variant about 30 in a .bim.
PER_EXPRESSION_BYTE = 1
TIMES_FOR_LAYERS = 3  # They are copied into one matrix, with room for the people whom each lacks.
PER_INDEX_BYTE = 15
COMPRESSED = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip")
COMPRESSION = 2
KINSHIP_MB = 500  # in case the cohort turns out to need a mixed model
SUMMARIES_MB = 1400  # Their rows are streamed, so only the variants add to this.


def megabytes(needed_bytes, attempt):
    """`mem_mb` in the config is a floor. A job that is retried gets more."""
    return max(round(HEADROOM * (BASE_MB + needed_bytes / 1e6)), config["mem_mb"]) * attempt


def is_of_summaries(wildcards):
    return "sumstats" in config["cohorts"][wildcards.cohort]


def bytes_for_individuals(stage, sizes):
    per_value = BYTES_PER_VALUE[stage]
    if sizes["dosages"] and stage != "scan":
        per_value += MORE_FOR_DOSAGES
    if sizes["groups"] and stage == "network":
        per_value += MORE_FOR_GROUPS
    needed = per_value * sizes["people"] * sizes["genes"] + BYTES_PER_KINSHIP_ENTRY * sizes["kinship_entries"]
    return needed + BYTES_PER_VALUE_OF_A_LAYER * sizes.get("values_in_a_layer", 0)


def memory(stage):
    def asked(wildcards, input, attempt):
        with open(input.sizes, encoding="utf-8") as stream:
            sizes = json.load(stream)
        needed = SUMMARIES_MB * 1e6 if is_of_summaries(wildcards) else bytes_for_individuals(stage, sizes)
        return megabytes(needed + BYTES_PER_VARIANT * sizes["variants"], attempt)

    return asked


def memory_to_prepare(wildcards, attempt):
    """Before anything is read, only the sizes of the files tell how large the cohort is."""
    needed = (SUMMARIES_MB if is_of_summaries(wildcards) else KINSHIP_MB) * 1e6
    for name, value in options_of(wildcards.cohort):
        for path in filter(os.path.isfile, fileset(name, value)):
            plain_size = os.path.getsize(path) * (COMPRESSION if path.endswith(COMPRESSED) else 1)
            if name == "expression":
                needed += PER_EXPRESSION_BYTE * plain_size * (TIMES_FOR_LAYERS if "=" in value else 1)
            elif path.endswith((".bim", ".pvar", ".pvar.zst")):
                needed += PER_INDEX_BYTE * plain_size
    return megabytes(needed, attempt)
