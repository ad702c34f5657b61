"""What each job asks for. `python -m benchmarks.biobank workflow` prints it beside what the job used."""

import json
import os

BASE_MB = 700  # Python, the libraries and their working blocks
HEADROOM = 1.5
# Bytes for each value of the expression matrix, which has people × genes of them.
BYTES_PER_VALUE = {"prepare": 8, "scan": 0.5, "clump": 3, "screen": 2, "loci": 3, "search": 5, "estimate": 3, "network": 5}
BYTES_PER_VARIANT = 400
BYTES_PER_KINSHIP_ENTRY = 16
# For each byte of a plain file. A value takes about 6 as text or Parquet, and a variant about 30 in a .bim.
PER_EXPRESSION_BYTE, PER_INDEX_BYTE = 1.5, 15
COMPRESSED, COMPRESSION = (".gz", ".bgz", ".bz2", ".xz", ".zst", ".zip"), 2.5
KINSHIP_MB = 800  # in case the cohort turns out to need a mixed model


def megabytes(needed_bytes, attempt):
    """`mem_mb` in the config is a floor. A job that is retried gets more."""
    return max(round(HEADROOM * (BASE_MB + needed_bytes / 1e6)), config["mem_mb"]) * attempt


def memory(stage):
    def asked(wildcards, input, attempt):
        with open(input.sizes, encoding="utf-8") as stream:
            sizes = json.load(stream)
        needed = BYTES_PER_VALUE[stage] * sizes["people"] * sizes["genes"] + BYTES_PER_VARIANT * sizes["variants"]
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
