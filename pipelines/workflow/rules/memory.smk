"""What each job asks for. `python -m benchmarks.biobank workflow` prints it beside what the job used."""

import json

BASE_MB = 700  # Python, the libraries and their working blocks
HEADROOM = 1.5
# Bytes for each value of the expression matrix, which has people × genes of them.
BYTES_PER_VALUE = {"prepare": 8, "scan": 0.5, "clump": 3, "screen": 2, "loci": 3, "search": 5, "estimate": 3, "network": 5}
BYTES_PER_VARIANT = 400
BYTES_PER_KINSHIP_ENTRY = 16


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
    return megabytes(0, attempt)
