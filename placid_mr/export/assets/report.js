"use strict";
// The report's controls, picture, table and evidence panel. Names only ever become text nodes.
const report = (() => {
  const PAGE = 100;
  const TESTS = {
    surrogate: "Instrumental-variable test on the dummy-coded surrogates.",
    union: "Union test: the effect had to show in every subset of instruments that could be the valid one.",
    joint: "One fit of all the target's ancestors ruled the pair out.",
  };
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const genes = new Map(
    data.genes.map(([id, label, role, reason, locus, locusSize, detectable, trait], index) => [
      id,
      { id, label: label || id, role, reason, locus, locusSize, detectable, trait, node: `g${index}` },
    ]),
  );
  const places = new Map(data.places.map(([id, x, y]) => [id, { x, y }]));
  const levels = [...new Set([1e-20, 1e-10, 1e-6, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 1, data.fdr])].sort(
    (a, b) => a - b,
  );
  const state = { shown: [], rows: PAGE, sortBy: "q", ascending: true, chosen: null };
  data.pairs.forEach((pair, index) => (pair.index = index));

  const label = (id) => genes.get(id)?.label ?? id;
  const count = (number) => number.toLocaleString("en");
  const sized = (value) => (value === null ? "NA" : String(+value.toPrecision(3)).replace("-", "−"));
  const chance = (value) => (value < 0.001 ? value.toExponential(1) : String(+value.toPrecision(2)));
  const interval = (low, high) => (low === null || high === null ? "unbounded" : `${sized(low)} to ${sized(high)}`);
  const colourOf = (pair) => (pair.effect > 0 ? data.colours.raises : data.colours.lowers);
  const spaced = (flag) => flag.replace("_", " ");

  function add(parent, tag, text = "", className = "") {
    const element = Object.assign(document.createElement(tag), { textContent: text, className });
    parent.append(element);
    return element;
  }

  const columns = [
    { key: "source", title: "Regulator", value: (pair) => label(pair.source) },
    { key: "target", title: "Target", value: (pair) => label(pair.target) },
    {
      key: "effect",
      title: data.compared ? "Difference" : "Effect",
      value: (pair) => pair.effect ?? 0,
      text: (pair) => sized(pair.effect),
    },
    {
      key: "interval",
      title: "95% interval",
      value: (pair) => pair.low ?? -1e308,
      text: (pair) => interval(pair.low, pair.high),
    },
    { key: "p", title: "p-value", value: (pair) => pair.p, text: (pair) => chance(pair.p) },
    { key: "q", title: "q-value", value: (pair) => pair.q, text: (pair) => chance(pair.q) },
    {
      key: "probability",
      title: "Probability",
      value: (pair) => pair.probability ?? -1,
      text: (pair) => pair.probability?.toFixed(2) ?? "NA",
    },
    { key: "instruments", title: "Instruments", value: (pair) => pair.instruments, text: (pair) => pair.instruments },
    { key: "replicated", title: "Replicated", value: (pair) => ({ true: "yes", false: "no" })[pair.replicated] ?? "" },
    { key: "flags", title: "Flags", value: (pair) => pair.flags.map(spaced).join(", ") },
  ].filter((column) => !(data.compared ? ["probability", "instruments"] : ["replicated"]).includes(column.key));
  const loci = lociView(data, { add, label, chance, count });

  const cy = cytoscape({
    container: byId("network"),
    maxZoom: 4,
    style: [
      {
        selector: "node",
        style: {
          label: "data(label)",
          "background-color": "data(colour)",
          width: "data(size)",
          height: "data(size)",
          "border-width": 1,
          "border-color": "#59636e",
          "font-size": "data(font)",
          "min-zoomed-font-size": 7,
          "text-outline-color": "#fff",
          "text-outline-width": 1,
          "text-margin-y": -2,
          "z-index": "data(size)",
        },
      },
      {
        selector: "node[box]",
        style: {
          shape: "round-rectangle",
          width: "data(box)",
          height: 24,
          "text-valign": "center",
          "text-margin-y": 1,
          "text-outline-width": 0,
        },
      },
      { selector: "node[?trait]", style: { shape: "hexagon", padding: 6 } },
      { selector: "node[?found]", style: { "border-width": 4, "border-color": "#1f2933", "font-weight": "bold" } },
      {
        selector: "edge",
        style: {
          width: "data(width)",
          "line-color": "data(colour)",
          "target-arrow-color": "data(colour)",
          "target-arrow-shape": "data(head)",
          "curve-style": "bezier",
          "arrow-scale": 1.3,
          "target-distance-from-node": 2,
        },
      },
      { selector: "edge[?flagged]", style: { "line-style": "dashed" } },
      {
        selector: "edge.chosen",
        style: { "underlay-color": "#1f2933", "underlay-opacity": 0.2, "underlay-padding": 7 },
      },
    ],
  });

  function drawNetwork(pairs, found) {
    const ids = [...new Set(pairs.flatMap((pair) => [pair.source, pair.target]))];
    const sources = new Set(pairs.map((pair) => pair.source));
    const largest = Math.max(...pairs.map((pair) => Math.abs(pair.effect ?? 0))) || 1;
    const prepared = !found && ids.every((id) => places.has(id));
    const emphasis = Math.max(1, Math.sqrt(ids.length / 60)); // Regulators stay legible when zoomed out.
    const longest = Math.min(Math.max(...ids.map((id) => label(id).length)), 20);
    const edgeLength = ids.length <= 60 ? 8 * longest + 60 : 90;
    const nodes = ids.map((id, index) => {
      const gene = genes.get(id);
      const grow = sources.has(id) ? emphasis : 1;
      const boxed = ids.length <= 60 ? { box: Math.min(8 * gene.label.length + 12, 170) } : {};
      const radius = 40 * Math.sqrt(index);
      return {
        data: {
          id: gene.node,
          gene: id,
          label: gene.label,
          trait: gene.trait,
          colour: data.colours[gene.role] ?? "#fff",
          size: Math.round(20 * grow),
          font: 13 * grow,
          found: found?.has(id),
          ...boxed,
        },
        position: prepared
          ? { x: places.get(id).x * edgeLength, y: places.get(id).y * edgeLength }
          : { x: radius * Math.cos(2.4 * index), y: radius * Math.sin(2.4 * index) },
      };
    });
    const edges = pairs.map((pair) => ({
      data: {
        id: `e${pair.index}`,
        index: pair.index,
        source: genes.get(pair.source).node,
        target: genes.get(pair.target).node,
        colour: colourOf(pair),
        head: pair.effect < 0 && !data.compared ? "tee" : "triangle",
        width: 1 + (3 * Math.abs(pair.effect ?? 0)) / largest,
        flagged: pair.flags.length > 0,
      },
    }));
    cy.elements().remove();
    cy.add([...nodes, ...edges]);
    if (!prepared && found?.size === 1) {
      cy.layout({
        name: "concentric",
        concentric: (node) => (node.data("found") ? 1e6 : -Math.floor(Math.sqrt(ids.indexOf(node.data("gene")) / 14))),
        levelWidth: () => 1,
        minNodeSpacing: ids.length <= 60 ? 14 : 45,
      }).run();
    } else if (!prepared) {
      cy.layout({
        name: "cose",
        animate: false,
        randomize: false,
        numIter: ids.length > 150 ? 120 : 600,
        idealEdgeLength: 70,
        componentSpacing: 70,
      }).run();
    }
    cy.fit(undefined, 24);
    if (cy.zoom() > 1.4) cy.zoom(1.4).center();
    markChosen();
  }

  function drawTable() {
    const { value } = columns.find((column) => column.key === state.sortBy);
    const order = (a, b) => (value(a) < value(b) ? -1 : value(a) > value(b) ? 1 : a.index - b.index);
    const rows = [...state.shown].sort((a, b) => (state.ascending ? order(a, b) : order(b, a))).slice(0, state.rows);
    const body = byId("edges").tBodies[0];
    body.replaceChildren();
    for (const pair of rows) {
      const row = Object.assign(add(body, "tr"), { tabIndex: 0, onclick: () => choose(pair) });
      row.onkeydown = (event) => event.key === "Enter" && choose(pair);
      row.dataset.index = pair.index;
      for (const column of columns) add(row, "td", (column.text ?? column.value)(pair), column.text ? "number" : "");
    }
    for (const column of columns) {
      column.heading.setAttribute(
        "aria-sort",
        column.key !== state.sortBy ? "none" : state.ascending ? "ascending" : "descending",
      );
    }
    byId("table-status").textContent = `The table shows ${count(rows.length)} of ${count(state.shown.length)}.`;
    byId("more").hidden = rows.length === state.shown.length;
    markChosen();
  }

  function markChosen() {
    cy.edges()
      .removeClass("chosen")
      .filter((edge) => edge.data("index") === state.chosen)
      .addClass("chosen");
    for (const row of byId("edges").tBodies[0].rows)
      row.classList.toggle("chosen", +row.dataset.index === state.chosen);
  }

  function describe(pair) {
    if (pair.effect === null) {
      return [`${data.compared ? "Neither pooled nor tested" : "No estimate"}: ${pair.reason || "see genes.tsv"}.`];
    }
    const withInterval = (name, [value, low, high]) =>
      value === null ? [] : [`${name} ${sized(value)}, 95% interval ${interval(low, high)}.`];
    const [pooled, se] = pair.pooled;
    return [
      ...withInterval(data.compared ? "Difference" : "Effect", [pair.effect, pair.low, pair.high]),
      `p = ${chance(pair.p)}, q = ${chance(pair.q)}: ${pair.q <= data.fdr ? "significant" : "not significant"} at ${data.fdr}.`,
      ...withInterval("Odds ratio", pair.odds),
      ...withInterval("Effect in the reverse direction", pair.reverse),
      ...(pooled === null ? [] : [`Pooled effect ${sized(pooled)}, standard error ${sized(se)}.`]),
    ];
  }

  function choose(pair) {
    state.chosen = pair.index;
    const panel = byId("evidence");
    const regulator = genes.get(pair.source);
    const section = (title, text) => [add(panel, "h4", title), text && add(panel, "p", text)];
    panel.replaceChildren();
    add(panel, "h3", `${regulator.label} → ${label(pair.target)}`);
    if (regulator.label !== pair.source || label(pair.target) !== pair.target)
      add(panel, "p", `${pair.source} → ${pair.target}`, "muted");
    for (const line of describe(pair)) add(panel, "p", line);
    if (pair.probability !== null) {
      add(panel, "p", `Probability that this gene is the cause: ${pair.probability.toFixed(2)}.`);
      loci.linkFrom(panel, pair);
    }
    section(data.compared ? "The effect in each" : "Each instrument's own estimate");
    charts.forest(panel, [
      ...pair.evidence.map(([name, effect, low, high, f]) => ({
        effect,
        low,
        high,
        label: `${name}: ${sized(effect)} (${interval(low, high)})${f === null ? "" : `, F ${Math.round(f)}`}`,
      })),
      { ...pair, label: data.compared ? "Difference" : "Reported", colour: colourOf(pair) },
    ]);
    section("Flags", pair.flags.length ? "" : "None.");
    for (const flag of pair.flags) {
      const line = add(panel, "p");
      add(line, "strong", `${spaced(flag)}. `);
      line.append(data.flags[flag]);
    }
    section("Mediators held fixed", pair.mediators.map(label).join(", ") || "None.");
    const more = regulator.locusSize - regulator.locus.length;
    section(
      "Genes that lost an instrument to this one",
      regulator.locus.map(label).join(", ") + (more ? ` and ${more} more` : "") ||
        "None.",
    );
    if (pair.test in TESTS) section("Test", TESTS[pair.test]);
    markChosen();
    panel.scrollIntoView({ block: "nearest" });
  }

  function search() {
    const query = byId("search").value.trim().toLowerCase();
    const matching = (test) =>
      [...genes.values()].filter((gene) => test(gene.id.toLowerCase()) || test(gene.label.toLowerCase()));
    // A gene's name stands for it in every layer.
    const exact = query ? matching((name) => name === query || name.startsWith(`${query}@`)) : [];
    const found = exact.length || !query ? exact : matching((name) => name.includes(query));
    let note = query ? `${count(found.length)} genes match.` : "";
    if (found.length === 1) {
      const [{ label: name, role, reason, detectable }] = found;
      const power =
        detectable === null ? "" : ` Its effects of ${sized(detectable)} or more could be found with 80% power.`;
      note =
        role === "regulator"
          ? `${name} has an instrument.${power}`
          : `${name} ${role === "dropped" ? "was dropped" : "can only be a target"}: ${reason}.`;
    }
    byId("gene-note").textContent = note;
    return query ? new Set(found.map((gene) => gene.id)) : null;
  }

  function refresh() {
    const level = levels[byId("q-slider").value];
    const found = search();
    const hideFlagged = byId("hide-flagged").checked;
    state.rows = PAGE;
    state.shown = data.pairs.filter(
      (pair) =>
        pair.q <= level &&
        !(hideFlagged && pair.flags.length) &&
        (!found || found.has(pair.source) || found.has(pair.target)),
    );
    const estimated = state.shown.filter((pair) => pair.effect !== null);
    const drawn = estimated.slice(0, data.mostDrawn);
    const unsure = state.shown.filter((pair) => pair.q > data.fdr).length;
    byId("q-shown").textContent = chance(level);
    byId("status").textContent = [
      `${count(state.shown.length)} of ${count(data.pairs.length)} pairs pass these filters.`,
      unsure ? `${count(unsure)} of them are not significant at ${data.fdr}.` : "",
      drawn.length < estimated.length
        ? `The picture has the best ${count(drawn.length)} and leaves out ${count(estimated.length - drawn.length)}; find a gene to see its edges.`
        : "",
      state.shown.length || level === 1 ? "" : "Raise the q-value to see the pairs that came nearest.",
    ].join(" ");
    drawNetwork(drawn, found);
    loci.filter(found);
    drawTable();
  }

  let timer;
  function refreshSoon() {
    clearTimeout(timer);
    timer = setTimeout(refresh, 120);
  }

  for (const column of columns) {
    column.heading = add(byId("edges").tHead.rows[0], "th", "", column.text ? "number" : "");
    add(column.heading, "button", column.title).onclick = () => {
      state.ascending = state.sortBy !== column.key || !state.ascending;
      state.sortBy = column.key;
      drawTable();
    };
  }
  Object.assign(byId("q-slider"), { max: levels.length - 1, value: levels.indexOf(data.fdr), oninput: refreshSoon });
  byId("search").oninput = refreshSoon;
  byId("hide-flagged").onchange = refresh;
  byId("more").onclick = () => {
    state.rows += 5 * PAGE;
    drawTable();
  };
  cy.on("tap", "edge", (event) => choose(data.pairs[event.target.data("index")]));
  cy.on("tap", "node", (event) => {
    byId("search").value = event.target.data("gene");
    refreshSoon();
  });
  if (byId("qq")) charts.qq(byId("qq"), data.qq, data.colours.lowers);
  if (byId("strengths")) charts.strengths(byId("strengths"), data.strengths, data.colours.lowers);
  refresh();
  return { cy };
})();
