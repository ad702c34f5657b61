"use strict";
// The table of locus edges, and why each got its gene or none. Names only ever become text nodes.
const lociView = (data, { add, label, chance, count }) => {
  const PAGE = 100;
  const NAMES = { other: "Another route", chance: "Chance" };
  const byId = (id) => document.getElementById(id);
  const { edges, places, reasons } = data.loci;
  const loci = new Map(places.map((locus) => [locus.name, { ...locus, z: new Map(locus.z), at: new Map(locus.at) }]));
  const state = { found: null, rows: PAGE, chosen: null };
  const share = (value) => (value === null ? "NA" : value.toFixed(2));
  const signed = (value) => (value === null ? "" : (value > 0 ? "+" : "") + value.toFixed(1).replace("-", "−"));
  const listed = (genes, most) =>
    genes.slice(0, most).map(label).join(", ") + (genes.length > most ? ` and ${genes.length - most} more` : "");

  function explain(panel, edge) {
    const table = add(panel, "table", "", "explanations");
    const head = add(table, "tr");
    for (const title of ["By which gene's level", "Probability", "By genetics alone", "Genetic evidence", "Residual evidence"])
      add(head, "th", title);
    const other = edge.explanations.find(([kind]) => kind === "other")[4];
    for (const [kind, gene, probability, genetic, geneticBf, residualBf, outranked] of edge.explanations) {
      const row = add(table, "tr");
      add(row, "td", NAMES[kind] ?? label(gene) + (outranked ? " *" : ""));
      const cell = add(row, "td", share(probability), "number");
      const filled = 100 * (probability ?? 0);
      cell.style.background = `linear-gradient(to right, #f3c9a8 ${filled}%, transparent ${filled}%)`;
      add(row, "td", share(genetic), "number");
      add(row, "td", kind === "gene" ? signed(geneticBf - other) : "", "number");
      add(row, "td", signed(residualBf), "number");
    }
    const notes = [
      "Evidence is a log₁₀ Bayes factor: +2 is a hundred to one in favour.",
      "Genetic: the target follows the gene's eQTLs better than another cause at the locus.",
      "Residual: the two also vary together apart from the genotypes, which strong confounding could mimic.",
    ];
    if (edge.explanations.some((row) => row[6]))
      notes.push("* The gene follows this hotspot's activity no better than its targets do, so it may be one more.");
    add(panel, "p", notes.join(" "), "muted");
  }

  function choose(edge) {
    state.chosen = edge;
    const [panel, locus] = [byId("locus-evidence"), loci.get(edge.locus)];
    const genes = edge.explanations.map((row) => row[1]).filter(Boolean);
    panel.replaceChildren();
    add(panel, "h3", `${edge.locus} → ${label(edge.target)}`);
    add(panel, "p", edge.source ? `Credited to ${label(edge.source)}.` : `No edge: ${reasons[edge.reason]}.`);
    const causes = edge.causes.map(([, symbol, probability]) => `${symbol} ${share(probability)}`);
    if (causes.length) add(panel, "p", `Likeliest causes, by any route: ${causes.join(", ")}.`);
    add(panel, "p", `Lead variant ${edge.lead}, p = ${chance(edge.p)}, q = ${chance(edge.q)}.`, "muted");
    if (!edge.source && edge.candidates.length)
      add(panel, "p", `If a measured gene's level carries it, that is among: ${listed(edge.candidates, 12)}.`);
    if (edge.similar.length)
      add(panel, "p", `The target resembles ${listed(edge.similar, 5)} at this locus: reads may cross-map.`, "warning");
    explain(panel, edge);
    charts.tracks(panel, locus.positions, locus.placed, [
      { title: `${label(edge.target)}, the target`, z: locus.z.get(edge.target), colour: data.colours.lowers },
      ...genes.map((gene) => ({ title: `eQTLs of ${label(gene)}`, z: locus.z.get(gene), at: locus.at.get(gene) })),
    ]);
    for (const row of byId("locus-edges").tBodies[0].rows) row.classList.toggle("chosen", row.edge === edge);
  }

  function draw() {
    const [which, found] = [byId("locus-filter").value, state.found];
    const isFound = (gene) => found.has(gene);
    const shown = edges.filter(
      (edge) =>
        (edge.source || edge.q <= data.fdr) &&
        (which === "all" || (which === "resolved") === Boolean(edge.source)) &&
        (!found || isFound(edge.target) || [...edge.candidates, ...edge.causes.map(([id]) => id)].some(isFound)),
    );
    const body = byId("locus-edges").tBodies[0];
    body.replaceChildren();
    for (const edge of shown.slice(0, state.rows)) {
      const row = Object.assign(add(body, "tr"), { edge, tabIndex: 0, onclick: () => choose(edge) });
      row.onkeydown = (event) => event.key === "Enter" && choose(edge);
      row.classList.toggle("chosen", edge === state.chosen);
      add(row, "td", edge.locus.replace("locus:", ""));
      add(row, "td", label(edge.target) + (edge.similar.length ? " (may cross-map)" : ""));
      add(row, "td", chance(edge.q), "number");
      if (edge.source) add(add(row, "td"), "strong", label(edge.source));
      else if (edge.causes[0]?.[2] > 0.5) add(row, "td", `${edge.causes[0][1]} (${share(edge.causes[0][2])})`);
      else add(row, "td", `none (${edge.reason.replace("_", " ")})`, "muted");
    }
    byId("locus-status").textContent = `The table shows ${count(body.rows.length)} of ${count(shown.length)}.`;
    byId("more-loci").hidden = body.rows.length === shown.length;
    if (!state.chosen && shown.length) choose(shown[0]);
  }

  if (!edges.length) return { filter() {}, linkFrom() {} };
  byId("locus-filter").onchange = draw;
  byId("more-loci").onclick = () => {
    state.rows += 5 * PAGE;
    draw();
  };
  return {
    filter(found) {
      Object.assign(state, { found, rows: PAGE });
      draw();
    },
    linkFrom(panel, pair) {
      const edge = edges.find((each) => each.locus === pair.locus && each.target === pair.target);
      if (!edge) return;
      add(panel, "button", "Show the locus").onclick = () => {
        choose(edge);
        byId("locus-evidence").scrollIntoView({ block: "start" });
      };
    },
  };
};
