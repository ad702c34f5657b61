"""report.html: one offline file with summaries only, and nothing about any individual.

The page's scripts, in assets/, read their data from JSON within the page. They take the rows that are lists here apart
by position, so the order within such a row must match theirs.
"""

import math
from collections import defaultdict
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import msgspec
import numpy as np
import pandas as pd

from placid_mr.export.layout import lay_out
from placid_mr.export.report_loci import locus_data
from placid_mr.export.style import LOWERS_COLOUR, RAISES_COLOUR, ROLE_COLOURS
from placid_mr.tables.flags import COMPARISON_FLAGS
from placid_mr.tables.result import ComparisonTables, NetworkTables, Result
from placid_mr.tables.spec import records

_MOST_PAIRS = 20_000  # The report keeps this many of the best pairs.
_MOST_DRAWN = 300  # It draws this many edges at a time.
_MOST_LOCUS_GENES = 40  # It names this many of the genes that lost an instrument to a regulator.
_MOST_TRAITS = 8  # Its table of layers has a column for this many traits.

_Z_95 = 1.96  # half of a 95% interval, in standard errors

# The histogram of the instruments' strength is of log₁₀ F.
_LARGEST_F = 1e5  # A larger F counts as this one.
_SHORTEST_LOG_F_AXIS = 2
_LOG_F_BIN_WIDTH = 0.1

_SCRIPTS = ("cytoscape.min.js", "charts.js", "loci.js", "report.js")


def _read_asset(name: str) -> str:
    return resources.files("placid_mr.export").joinpath("assets", name).read_text(encoding="utf-8")


def _rounded(value: float) -> float | None:
    """Return a number to four significant digits, or None where JSON could not hold it."""
    return float(f"{value:.4g}") if math.isfinite(value) else None


def _split_commas(cell: str) -> list[str]:
    return cell.split(",") if cell else []


def _instrument_evidence(network: NetworkTables) -> defaultdict[tuple[str, str], list[list[Any]]]:
    """Return a row for each instrument of each pair: the variant, its effect, the interval's two ends, and F."""
    columns = ["source", "target", "variant_id", "effect", "ci_low", "ci_high", "f_statistic"]
    evidence = defaultdict(list)
    for source, target, variant, *numbers in network.evidence[columns].to_numpy(object).tolist():
        evidence[source, target].append([variant, *map(_rounded, numbers)])
    return evidence


def _group_evidence(pair: dict[str, Any], group_names: list[str]) -> list[list[Any]]:
    """Return a row for each of two compared groups. It is laid out like an instrument's, and has no F."""
    rows: list[list[Any]] = []
    for name, side in zip(group_names, ("a", "b"), strict=True):
        effect = pair[f"effect_{side}"]
        margin = _Z_95 * pair[f"se_{side}"]
        rows.append([name, _rounded(effect), _rounded(effect - margin), _rounded(effect + margin), None])
    return rows


def _pair_record(pair: dict[str, Any], effect: float, evidence: list[list[Any]]) -> dict[str, Any]:
    """Return what the page shows of one pair. A network or a comparison lacks the columns that are read with `get`."""

    def numbers(*names: str) -> list[float | None]:
        return [_rounded(pair.get(name, np.nan)) for name in names]

    return {
        "source": pair["source"],
        "target": pair["target"],
        "effect": _rounded(effect),
        "low": _rounded(pair["ci_low"]),
        "high": _rounded(pair["ci_high"]),
        "p": _rounded(pair["p_value"]),
        "q": pair["q_value"],
        "test": pair.get("test"),
        "locus": pair.get("locus"),
        "probability": _rounded(pair.get("probability", np.nan)),
        "odds": numbers("odds_ratio", "odds_ratio_low", "odds_ratio_high"),
        "reverse": numbers("reverse_effect", "reverse_ci_low", "reverse_ci_high"),
        "pooled": numbers("pooled_effect", "pooled_se"),
        "replicated": pair["replicated"] if pair.get("found_in") else None,
        "reason": pair["reason"],
        "instruments": pair.get("n_instruments"),
        "mediators": _split_commas(pair["mediators"]),
        "flags": _split_commas(pair["flags"]),
        "evidence": evidence,
    }


def _pair_records(result: Result, pairs: pd.DataFrame) -> list[dict[str, Any]]:
    if isinstance(result, NetworkTables):
        evidence = _instrument_evidence(result)
        return [_pair_record(pair, pair["effect"], evidence[pair["source"], pair["target"]]) for pair in records(pairs)]
    group_names = result.provenance["compared"]
    return [_pair_record(pair, pair["difference"], _group_evidence(pair, group_names)) for pair in records(pairs)]


def _gene_rows(genes: pd.DataFrame) -> list[list[Any]]:
    """Return a row for every gene, even one with no edge, so that a search can say why it has none."""
    columns = ["gene_id", "label", "role", "reason", "locus_genes", "min_detectable_effect", "kind"]
    rows = []
    for gene in records(genes[columns]):
        locus_genes = _split_commas(gene["locus_genes"])
        symbol = "" if gene["label"] == gene["gene_id"] else gene["label"]
        row = [
            gene["gene_id"],
            symbol,
            gene["role"],
            gene["reason"],
            locus_genes[:_MOST_LOCUS_GENES],
            len(locus_genes),
            _rounded(gene["min_detectable_effect"]),
            int(gene["kind"] == "trait"),
        ]
        rows.append(row)
    return rows


def _layout_rows(result: Result) -> list[list[Any]]:
    """Return the ID, x and y of each node of the best significant pairs."""
    drawn = result._significant().head(_MOST_DRAWN)
    points = lay_out(zip(drawn["source"], drawn["target"], strict=True))
    return [[node, *point.round(3).tolist()] for node, point in points.items()]


def _strength_histogram(instruments: pd.DataFrame) -> list[list[float]]:
    """Return a row for each bin of log₁₀ F: its low end, its high end, and its number of instruments."""
    log_f = np.log10(instruments["f_statistic"].clip(lower=1, upper=_LARGEST_F).to_numpy())
    if not len(log_f):
        return []
    axis_end = max(np.ceil(log_f.max()), _SHORTEST_LOG_F_AXIS)
    # The extra half bin makes the range include the end of the axis.
    bin_ends = np.arange(0, axis_end + _LOG_F_BIN_WIDTH / 2, _LOG_F_BIN_WIDTH)
    counts, _ = np.histogram(log_f, bin_ends)
    return np.column_stack([bin_ends[:-1], bin_ends[1:], counts]).round(2).tolist()


def _layer_rows(network: NetworkTables) -> list[dict[str, Any]]:
    """Return each layer's counts of genes, regulators and edges, and its weights. The weightiest comes first."""
    weights = network.layers[network.layers["trait"].isin(network.layers["trait"].unique()[:_MOST_TRAITS])]
    sources = network._significant()["source"]
    rows = []
    for name in dict.fromkeys([*weights["layer"], *network._layer_names()]):
        genes = network.genes[(network.genes["layer"] == name) & (network.genes["role"] != "dropped")]
        counts = [len(genes), (genes["role"] == "regulator").sum(), sources.isin(genes["gene_id"]).sum()]
        own = weights[weights["layer"] == name]
        rows.append({"name": name, "counts": counts, "weights": dict(zip(own["trait"], own["weight"], strict=True))})
    return rows


def _page_data(result: Result, pairs: pd.DataFrame) -> dict[str, Any]:
    """Return everything that the page's scripts read."""
    return {
        "compared": isinstance(result, ComparisonTables),
        "fdr": result.provenance["settings"]["fdr"],
        "mostDrawn": _MOST_DRAWN,
        "pairs": _pair_records(result, pairs),
        "genes": _gene_rows(result.genes),
        "places": _layout_rows(result),
        "loci": locus_data(result),
        "flags": COMPARISON_FLAGS,
        "colours": {"raises": RAISES_COLOUR, "lowers": LOWERS_COLOUR, **ROLE_COLOURS},
        "qq": result.provenance.get("screen_qq", []),
        "strengths": _strength_histogram(result.instruments) if isinstance(result, NetworkTables) else [],
    }


def _script_safe_json(data: dict[str, Any]) -> str:
    """Return JSON with no "<" in it, so that no gene's name can close the script element."""
    text = msgspec.json.encode(data, enc_hook=np.generic.item).decode()
    return text.replace("<", "\\u003c")


def write_report(result: Result, path: Path) -> None:
    """Write the report of a network or a comparison."""
    all_pairs = result._pairs()
    kept_pairs = all_pairs.head(_MOST_PAIRS)
    data = _page_data(result, kept_pairs)

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(_read_asset("report.html.j2"))
    page = template.render(
        compared=data["compared"],
        findings=result._findings(),
        steps=result._filter_steps(),
        layers=_layer_rows(result) if isinstance(result, NetworkTables) else [],
        record=result.provenance,
        pairs=len(kept_pairs),
        left_out=len(all_pairs) - len(kept_pairs),
        data=data,
        data_json=_script_safe_json(data),
        style=_read_asset("report.css"),
        scripts=[_read_asset(name) for name in _SCRIPTS],
    )
    path.write_text(page, encoding="utf-8")
