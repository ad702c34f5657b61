"""report.html: one offline file with summaries only, and nothing about any individual."""

import json
import math
from collections import defaultdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from placid_mr.export.layout import lay_out
from placid_mr.export.report_loci import locus_records
from placid_mr.export.view import LOWERS, RAISES, ROLE_COLOURS
from placid_mr.tables.columns import FLAGS
from placid_mr.tables.result import ComparisonTables, NetworkTables, Result
from placid_mr.tables.spec import records

_MOST_PAIRS = 20_000
_MOST_DRAWN = 300
_MOST_LOCUS_GENES = 40


def _asset(name: str) -> str:
    return resources.files("placid_mr.export").joinpath("assets", name).read_text(encoding="utf-8")


def _number(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _instrument_evidence(network: NetworkTables) -> dict[tuple[str, str], list[list[Any]]]:
    evidence = defaultdict(list)
    columns = ["source", "target", "variant_id", "effect", "ci_low", "ci_high", "f_statistic"]
    for source, target, variant, *numbers in network.evidence[columns].to_numpy(object).tolist():
        evidence[source, target].append([variant, *map(_number, numbers)])
    return evidence


def _group_evidence(pair: dict[str, Any], groups: list[str]) -> list[list[Any]]:
    sides = [(pair[f"effect_{side}"], 1.96 * pair[f"se_{side}"]) for side in "ab"]
    return [
        [group, *map(_number, (effect, effect - margin, effect + margin)), None]
        for group, (effect, margin) in zip(groups, sides, strict=True)
    ]


def _pair_records(result: Result, pairs: pd.DataFrame) -> list[dict[str, Any]]:
    evidence = _instrument_evidence(result) if isinstance(result, NetworkTables) else None
    return [
        {
            "source": pair["source"],
            "target": pair["target"],
            "effect": _number(pair["difference" if evidence is None else "effect"]),
            "low": _number(pair["ci_low"]),
            "high": _number(pair["ci_high"]),
            "p": _number(pair["p_value"]),
            "q": pair["q_value"],
            "test": pair.get("test"),
            "locus": pair.get("locus"),
            "probability": _number(pair.get("probability", np.nan)),
            "odds": [_number(pair.get(name, np.nan)) for name in ("odds_ratio", "odds_ratio_low", "odds_ratio_high")],
            "instruments": pair.get("n_instruments"),
            "mediators": pair["mediators"].split(",") if pair["mediators"] else [],
            "flags": pair["flags"].split(",") if pair["flags"] else [],
            "evidence": _group_evidence(pair, result.provenance["compared"])
            if evidence is None
            else evidence[pair["source"], pair["target"]],
        }
        for pair in records(pairs)
    ]


def _gene_records(genes: pd.DataFrame) -> list[list[Any]]:
    """Every gene, so that a search can say why one has no edge."""
    columns = ["gene_id", "label", "role", "reason", "locus_genes", "min_detectable_effect", "kind"]
    rows = []
    for gene, label, role, reason, at_locus, detectable, kind in genes[columns].to_numpy(object).tolist():
        locus = at_locus.split(",") if at_locus else []
        label = "" if label == gene else label
        rows.append(
            [
                gene,
                label,
                role,
                reason,
                locus[:_MOST_LOCUS_GENES],
                len(locus),
                _number(detectable),
                int(kind == "trait"),
            ]
        )
    return rows


def _strength_histogram(instruments: pd.DataFrame) -> list[list[float]]:
    """Bins of log₁₀ F: low end, high end, count."""
    strengths = np.log10(instruments["f_statistic"].clip(1, 1e5).to_numpy())
    if not len(strengths):
        return []
    counts, ends = np.histogram(strengths, np.arange(0, max(np.ceil(strengths.max()), 2) + 0.05, 0.1))
    return np.column_stack([ends[:-1], ends[1:], counts]).round(2).tolist()


def write_report(result: Result, path: Path) -> None:
    all_pairs, record = result._pairs(), result.provenance
    pairs, compared = all_pairs.head(_MOST_PAIRS), isinstance(result, ComparisonTables)
    drawn = result._significant().head(_MOST_DRAWN)
    places = lay_out(zip(drawn["source"], drawn["target"], strict=True))
    data = {
        "compared": compared,
        "fdr": record["settings"]["fdr"],
        "mostDrawn": _MOST_DRAWN,
        "pairs": _pair_records(result, pairs),
        "genes": _gene_records(result.genes),
        "places": [[gene, *point.round(3).tolist()] for gene, point in places.items()],
        "loci": locus_records(result),
        "flags": FLAGS,
        "colours": {"raises": RAISES, "lowers": LOWERS, **ROLE_COLOURS},
        "qq": record.get("screen_qq", []),
        "strengths": _strength_histogram(result.instruments) if isinstance(result, NetworkTables) else [],
    }
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        _asset("report.html.j2")
    )
    page = template.render(
        compared=compared,
        findings=result._findings(),
        steps=result._filter_steps(),
        record=record,
        pairs=len(pairs),
        left_out=len(all_pairs) - len(pairs),
        data=data,
        # No "<" reaches the script element, so no gene name can close it.
        data_json=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=_asset("report.css"),
        scripts=[_asset(name) for name in ("cytoscape.min.js", "charts.js", "loci.js", "report.js")],
    )
    path.write_text(page, encoding="utf-8")
