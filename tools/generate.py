"""Rewrite the files that follow from the declared columns and settings: python -m tools.generate"""

import json
import math
import re
from dataclasses import fields
from pathlib import Path

from placid_mr.core.settings import REPEATING, Inputs, Settings, declared_options, flag
from placid_mr.export.tsv import table_schema
from placid_mr.tables.columns import FLAGS, TABLES
from placid_mr.tables.locus_columns import REASONS

ROOT = Path(__file__).resolve().parents[1]
_NUMBER_AS_TEXT = r"^[0-9.]+([eE][+-]?[0-9]+)?$"


def _setting_schema(setting):
    rule, schema = setting.metadata["rule"], {"description": setting.metadata["help"]}
    if rule.kind == "choice":
        return schema | {"enum": list(rule.choices)}
    if rule.kind == "switch":
        return schema | {"type": "boolean"}
    if rule.kind in REPEATING:
        return schema | {"type": ["number", "string", "array", "null"], "items": {"type": "string"}}
    low, high = ("exclusiveMinimum", "exclusiveMaximum") if rule.open_ends else ("minimum", "maximum")
    schema |= {low: rule.low} | ({high: rule.high} if rule.high < math.inf else {})
    if rule.kind == "integer":
        return schema | {"type": "integer"}
    # YAML reads 5e-8 as text.
    pattern = _NUMBER_AS_TEXT if rule.kind == "number" else _NUMBER_AS_TEXT[:-1] + " *([bB][pP]|[kKmMgG][bB])?$"
    return schema | {"type": ["number", "string"] + ["null"] * (setting.default is None), "pattern": pattern}


def _closed(properties, **more):
    return {"type": "object", "properties": properties, "additionalProperties": False, **more}


def workflow_schema():
    settings = {setting.name: _setting_schema(setting) for setting in fields(Settings)}
    inputs = {
        given.name: {"description": given.metadata["help"]}
        | (
            {"type": ["string", "array"], "items": {"type": "string"}}
            if given.metadata["repeats"]
            else {"type": "string"}
        )
        for given in fields(Inputs)
    }
    one_source = [{"required": [name]} for name in ("bfile", "pfile", "vcf", "bgen", "genotypes")]
    individuals = {"required": ["expression"], "oneOf": one_source}
    cohorts = {
        "type": "object",
        "minProperties": 1,
        "propertyNames": {"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9_.-]*$"},
        "additionalProperties": _closed(inputs | settings, oneOf=[{"required": ["sumstats"]}, individuals]),
    }
    count = {"type": "integer", "minimum": 1}
    top = {
        "cohorts": cohorts,
        "settings": _closed(settings | {"kinship": {"enum": ["auto", "none"]}}, default={}),
        "results": {"type": "string", "default": "results"},
        "screen_shards": count | {"default": 8},
        "threads": count | {"default": 2},
        "mem_mb": count | {"default": 1000},
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_closed(top, required=["cohorts"])}


def _table(header, rows):
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (header, ["---"] * len(header), *rows))


def _doc_tables():
    options = [
        (
            f"`{flag(option.name)}`",
            "" if option.default is None or option.default is False else f"`{option.default}`",
            option.metadata["help"],
        )
        for option in declared_options()
    ]
    tables = {
        spec.file: _table(["Column", "Meaning"], [(f"`{c.name}`", c.description) for c in spec.columns])
        for spec in TABLES
    }
    tables["flags"] = _table(["Flag", "Meaning"], [(f"`{name}`", text) for name, text in FLAGS.items()])
    tables["reasons"] = _table(["`reason`", "Why there is no source"], [(f"`{k}`", v) for k, v in REASONS.items()])
    return tables | {"options": _table(["Option", "Default", "Meaning"], options)}


def generated_files():
    """Path → the text that it should have."""
    schemas = {f"data_schemas/{spec.name}.schema.json": table_schema(spec) for spec in TABLES}
    schemas["pipelines/workflow/schemas/config.schema.json"] = workflow_schema()
    files = {ROOT / name: json.dumps(schema, indent=2, ensure_ascii=False) + "\n" for name, schema in schemas.items()}
    tables, marked = _doc_tables(), re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (ROOT / "docs").glob("*.md"):
        files[page] = marked.sub(lambda m: f"{m[1]}\n{tables[m[2]]}\n\n{m[3]}", page.read_text(encoding="utf-8"))
    return files


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
