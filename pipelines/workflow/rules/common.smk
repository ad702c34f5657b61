import json
import os
import re

RESULT = os.path.join(config["results"], "{cohort}")
WORK = os.path.join(config["results"], "_work", "{cohort}")
SIZES = os.path.join(WORK, "sizes.json")
LOGS = os.path.join(config["results"], "_logs", "{cohort}")
TABLES = ["edges", "genes", "instruments", "evidence", "loci", "locus_edges", "signals"]
TABLES += ["explanations", "locus_variants", "locus_profiles", "samples"]
RESULT_FILES = [f"{table}.tsv" for table in TABLES]
RESULT_FILES += ["network.graphml", "loci.graphml", "network.cx2", "style.xml", "report.html"]
FILESETS = {"bfile": [".bed", ".bim", ".fam"], "pfile": [".pgen", ".pvar", ".psam"]}
BESD = [".besd", ".esi", ".epi"]
FROM_SUMMARIES = "|".join(re.escape(name) for name, own in config["cohorts"].items() if "sumstats" in own) or "(?!)"

with open(workflow.source_path("../schemas/config.schema.json"), encoding="utf-8") as stream:
    SETTINGS = json.load(stream)["properties"]["settings"]["properties"]


wildcard_constraints:
    cohort=r"[A-Za-z0-9][^/]*",
    chromosome=r"[^/]+",
    shard=r"\d+",
    shards=r"\d+",


def options_of(cohort):
    """(name, value) for each option. A cohort's own settings override the shared ones."""
    for name, values in sorted({**config["settings"], **config["cohorts"][cohort]}.items()):
        for value in values if isinstance(values, list) else [values]:
            if value is not None and value is not False:
                yield name, str(value)


def command_line_options(wildcards):
    switches = [name for name, schema in SETTINGS.items() if schema.get("type") == "boolean"]
    options = list(options_of(wildcards.cohort))
    flags = {name: f"--{name.replace('_', '-')}" for name, _ in options}
    return [flags[name] if name in switches else f"{flags[name]}={value}" for name, value in options]


def fileset(name, value):
    if name == "sumstats" and os.path.exists(os.path.expanduser(f"{(prefix := value.removesuffix('.besd'))}.besd")):
        return [os.path.expanduser(prefix + suffix) for suffix in BESD]
    suffixes = FILESETS.get(name, [""])
    prefix = os.path.splitext(value)[0] if name in FILESETS and value.endswith(tuple(suffixes)) else value
    paths = [os.path.expanduser(prefix + suffix) for suffix in suffixes]
    return [f"{path}.zst" if path.endswith(".pvar") and os.path.exists(f"{path}.zst") else path for path in paths]


def input_files(wildcards):
    options = list(options_of(wildcards.cohort))
    given = [(name, value) for name, value in options if name not in SETTINGS]
    # A kinship is a word, a prefix or a file, and only a file can be watched.
    given += [(name, value) for name, value in options if name == "kinship" and os.path.isfile(value)]
    return [path for name, value in given for path in fileset(name, value)]


def scans(wildcards):
    with checkpoints.prepare.get(cohort=wildcards.cohort).output.chromosomes.open() as stream:
        return expand(f"{WORK}/scan/{{chromosome}}.bin", cohort=wildcards.cohort, chromosome=stream.read().split())


def shards_of(stage):
    def files(wildcards):
        shards = int(wildcards.get("shards", config["screen_shards"]))
        return expand(f"{WORK}/{stage}/{{shard}}-of-{shards}.bin", cohort=wildcards.cohort, shard=range(1, shards + 1))

    return files
