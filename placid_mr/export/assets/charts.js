"use strict";
// Small SVG charts. Text always goes in through textContent, so a gene's name is never markup.
const charts = (() => {
  const INK = "#39424c";

  function add(parent, tag, attributes, text) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text !== undefined) element.textContent = text;
    parent.append(element);
    return element;
  }

  const line = (svg, x1, y1, x2, y2, extra) => add(svg, "line", { x1, y1, x2, y2, stroke: INK, ...extra });
  const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

  function ticks(low, high, least = 0) {
    const rough = (high - low) / 5;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = Math.max(least, [1, 2, 5, 10].find((multiple) => multiple * power >= rough) * power);
    const values = [];
    for (let index = Math.ceil(low / step); index * step <= high; index++) values.push(+(index * step).toPrecision(6));
    return values;
  }

  function frame(parent, xMax, yMax, xTitle, yTitle, xLabel = String) {
    const svg = add(parent, "svg", {
      viewBox: "0 0 480 290",
      role: "img",
      "aria-label": `${yTitle} against ${xTitle}`,
    });
    const x = scale(0, xMax, 56, 462);
    const y = scale(0, yMax, 244, 10);
    for (const tick of ticks(0, yMax, 1)) {
      line(svg, x(0), y(tick), x(xMax), y(tick), { stroke: "#e4e8ed" });
      add(svg, "text", { x: 50, y: y(tick) + 4, "text-anchor": "end" }, tick);
    }
    for (const tick of ticks(0, xMax, 1))
      add(svg, "text", { x: x(tick), y: 261, "text-anchor": "middle" }, xLabel(tick));
    line(svg, x(0), y(0), x(xMax), y(0));
    add(svg, "text", { x: 260, y: 283, "text-anchor": "middle" }, xTitle);
    add(svg, "text", { transform: "translate(14 127) rotate(-90)", "text-anchor": "middle" }, yTitle);
    return { svg, x, y };
  }

  function qq(parent, points, colour) {
    const xMax = Math.max(1, ...points.map((point) => point[0])) * 1.03;
    // Capped, so that a few huge signals do not flatten the part that shows inflation.
    const highest = Math.max(xMax, ...points.map((point) => point[1]));
    const cap = Math.min(highest, 4 * xMax);
    const title = "observed −log₁₀ p" + (cap < highest ? " (hollow: higher still)" : "");
    const { svg, x, y } = frame(parent, xMax, cap * 1.03, "expected −log₁₀ p", title);
    line(svg, x(0), y(0), x(xMax), y(xMax), { "stroke-dasharray": "4 3" });
    for (const [expected, observed] of points) {
      const fill = observed > cap ? "white" : colour;
      add(svg, "circle", { cx: x(expected), cy: y(Math.min(observed, cap)), r: 2.2, fill, stroke: colour });
    }
  }

  function strengths(parent, bins, colour) {
    const yMax = Math.max(...bins.map((bin) => bin[2])) * 1.08;
    const { svg, x, y } = frame(parent, bins.at(-1)[1], yMax, "F statistic", "instruments", (power) => 10 ** power);
    for (const [low, high, count] of bins) {
      add(svg, "rect", { x: x(low), y: y(count), width: x(high) - x(low) - 1, height: y(0) - y(count), fill: colour });
    }
    line(svg, x(1), y(0), x(1), y(yMax), { "stroke-dasharray": "4 3" });
  }

  // rows: { label, effect, low, high, colour }. An end that is null is unbounded.
  function forest(parent, rows) {
    const known = [0, ...rows.flatMap((row) => [row.effect, row.low, row.high]).filter((value) => value !== null)];
    const margin = 0.12 * (Math.max(...known) - Math.min(...known)) || 1;
    const [low, high] = [Math.min(...known) - margin, Math.max(...known) + margin];
    const bottom = rows.length * 38 + 2;
    const svg = add(parent, "svg", { viewBox: `0 0 342 ${bottom + 20}`, role: "img", "aria-label": "Estimates" });
    const x = scale(low, high, 8, 334);
    rows.forEach((row, index) => {
      const y = index * 38 + 27;
      const stroke = row.colour ?? INK;
      const dashes = row.low === null || row.high === null ? "2 3" : "none";
      add(svg, "text", { x: 0, y: y - 12 }, row.label);
      line(svg, x(0), y - 8, x(0), y + 11, { stroke: "#8d98a4" });
      line(svg, x(row.low ?? low), y, x(row.high ?? high), y, {
        stroke,
        "stroke-width": 2,
        "stroke-dasharray": dashes,
      });
      if (row.effect !== null) add(svg, "circle", { cx: x(row.effect), cy: y, r: 4, fill: stroke });
    });
    line(svg, x(low), bottom, x(high), bottom, { stroke: "#8d98a4" });
    for (const tick of ticks(low, high))
      add(svg, "text", { x: x(tick), y: bottom + 15, "text-anchor": "middle" }, tick);
  }

  // rows: { title, z, colour, at }, one above another. `z` is comma-separated, and `at` is where the gene starts.
  function tracks(parent, positions, placed, rows) {
    const HEIGHT = 84;
    const unit = placed ? 1e6 : 1;
    const margin = 0.03 * (positions.at(-1) - positions[0]) || (placed ? 5e4 : 1);
    const [low, high] = [(positions[0] - margin) / unit, (positions.at(-1) + margin) / unit];
    const bottom = rows.length * HEIGHT;
    const svg = add(parent, "svg", {
      viewBox: `0 0 600 ${bottom + 36}`,
      role: "img",
      "aria-label": "Associations along the locus",
    });
    const x = scale(low, high, 44, 590);
    rows.forEach((row, index) => {
      const z = row.z.split(",").map(Number);
      const top = Math.ceil(Math.max(1, ...z.filter(Number.isFinite)));
      const y = scale(0, top, (index + 1) * HEIGHT - 4, index * HEIGHT + 22);
      add(svg, "text", { x: 44, y: index * HEIGHT + 14 }, row.title);
      add(svg, "text", { x: 38, y: y(top) + 8, "text-anchor": "end" }, `|z| ${top}`);
      add(svg, "text", { x: 38, y: y(0), "text-anchor": "end" }, 0);
      line(svg, x(low), y(0), x(high), y(0), { stroke: "#8d98a4" });
      z.forEach((value, at) =>
        Number.isFinite(value) &&
        add(svg, "circle", { cx: x(positions[at] / unit), cy: y(value), r: 2.2, fill: row.colour ?? INK }),
      );
      if (row.at / unit >= low && row.at / unit <= high)
        add(svg, "path", { d: `M${x(row.at / unit)} ${y(0) - 7}l5 8h-10z`, fill: "#d55e00" });
    });
    for (const tick of ticks(low, high, placed ? 0 : 1))
      add(svg, "text", { x: x(tick), y: bottom + 12, "text-anchor": "middle" }, tick);
    const title = placed ? "Position, Mb (▲ the gene)" : "Variants, in order";
    add(svg, "text", { x: 317, y: bottom + 31, "text-anchor": "middle" }, title);
  }

  return { qq, strengths, forest, tracks };
})();
