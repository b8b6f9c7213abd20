function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function ticks(low, high, least = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 6));
  const step = Math.max(least, power * [1, 2, 5, 10].find((f) => f * power * 6 >= high - low));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push([n * step, figure(n * step + 0)]);
  return found;
}

// Each axis has `from`, `to`, `ticks` and `title`.
function plot(width, height, across, up) {
  const [left, right, top, bottom] = [62, width - 16, 24, height - 38];
  const x = (v) => left + (v - across.from) / (across.to - across.from) * (right - left);
  const y = (v) => bottom - (v - up.from) / (up.to - up.from) * (bottom - top);
  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${up.title} by ${across.title}` });
  const text = (x, y, anchor, words) => svg.append(shape("text", { x, y, "text-anchor": anchor }, words));
  const line = (x1, y1, x2, y2, more) => svg.append(shape("line", { x1, y1, x2, y2, stroke: "#e3e8ee", ...more }));
  for (const [v, label] of up.ticks) { line(left, y(v), right, y(v)); text(left - 6, y(v) + 4, "end", label); }
  for (const [v, label] of across.ticks) { line(x(v), bottom, x(v), bottom + 4, { stroke: GREY }); text(x(v), bottom + 17, "middle", label); }
  text((left + right) / 2, height - 4, "middle", across.title);
  text(left - 6, 11, "end", up.title);
  return {
    svg, x, y,
    bar(from, to, low, high, fill, title) {
      const box = { x: x(from), width: (x(to) - x(from)) * 0.88, y: y(high), height: y(low) - y(high), fill };
      if (high > low) svg.append(shape("rect", box, shape("title", {}, title)));
    },
    rule(v, label = "") {
      line(x(v), top - 6, x(v), bottom, { stroke: INK, "stroke-dasharray": "4 3" });
      text(x(v), top - 11, "middle", label);
    },
  };
}

const counting = (values, title) => {
  const to = Math.max(1, most(values)) * 1.05;
  return { from: 0, to, ticks: ticks(0, to, 1), title };
};

function arrivals(doc) {
  const { step, first, last, types, later, cycles } = doc.arrivals, title = "Arrivals of conventional reports";
  const series = Object.entries(types).filter(([type]) => wanted(type)).map(([, bars]) => bars);
  if (!series.length) {
    return section("arrivals", "major", title, note("No receipt times are known: plain files have none, satellite " +
      "reports are not traced, and a product away from its output folder has lost them."));
  }
  const bars = series[0].map((_, i) => sum(series.map((own) => own[i])));
  const after = bars.map((_, i) => chosen.type || !cycles.length ? 0 : later[i] / cycles.length);
  const end = (i) => doc.cutoff[1] + (first + i) * step, from = end(-1), to = end(last - first);
  const every = [5, 10, 30, 60, 300, 600, 1800, 3600, 7200, 21600, 86400].find((s) => to - from <= 11 * s) ?? to - from;
  const marks = [];
  for (let at = Math.ceil(from / every) * every; at <= to; at += every) marks.push([at, clock(at)]);
  const chart = plot(860, 290, { from, to, ticks: marks, title: `receipt time (UTC), in bars of ${duration(step)}` },
    counting([...bars, ...after], "reports"));
  bars.forEach((count, i) => {
    const when = i === bars.length - 1 ? `after ${clock(end(i - 1))}` : `up to ${clock(end(i))}`;
    chart.bar(end(i - 1), end(i), 0, count, BLUE, `${when}: ${figure(count)}`);
    chart.bar(end(i - 1), end(i), 0, after[i], ORANGE, `${when}: ${figure(Math.round(after[i]))}`);
  });
  for (const [name, at] of doc.cutoffs) if (at >= from && at <= to) chart.rule(at, name);
  const whose = cycles[0] === doc.cycle ? "this cycle" : `mean of ${plural(cycles.length, "recent cycle")}`;
  return section("arrivals", "major", title,
    el("div", { className: "controls" }, key(BLUE, "■", "before the cutoff"),
      sum(after) ? key(ORANGE, "■", `after it (${whose})`) : ""),
    chart.svg, note("Every version and part counts once. The first and last bars also hold all that lies beyond them."));
}

function gain(doc) {
  const { step, first, later, cycles, inTime, waits } = doc.arrivals, title = "What a later cutoff would have gained";
  const own = cycles[0] === doc.cycle;
  const hint = doc.live ? "" : " For this cycle's own figures, export the page again after its late reports have come.";
  if (!cycles.length) return section("gain", "minor", title, note("No arrival after a cutoff is on record.", hint));
  const row = (label, count) =>
    [label, own ? count : (count / cycles.length).toFixed(1), inTime ? `+${(100 * count / inTime).toFixed(1)} %` : ""];
  const rows = waits.map((n) => row(duration(n * step), sum(later.slice(0, n - first + 1))));
  return section("gain", "minor", title,
    el("p", {}, own ? "From this cycle's own later arrivals." :
      `From ${plural(cycles.length, "recent cycle")}, not from this one: the mean for a cycle.`),
    table(["Later by", "#Reports", "#Gain"], [...rows, row("any time", sum(later))]),
    note("All conventional types. After the last cutoff it is an estimate, from the subsets of late BUFR " +
      "messages; a text message counts as one.", own ? "" : hint));
}

function histogram({ kept, rejected, width, unit }) {
  const half = (kept.length - 1) / 2, totals = kept.map((n, i) => n + rejected[i]);
  const reach = Math.max(5, most(totals.map((n, i) => n ? Math.abs(i - half) : 0))), to = (reach + 0.5) * width;
  const chart = plot(560, 300, { from: -to, to, ticks: ticks(-to, to), title: `observation − first guess (${unit})` },
    counting(totals, "data"));
  totals.forEach((total, i) => {
    const at = (i - half) * width, edges = [at - width / 2, at + width / 2];
    chart.bar(...edges, 0, kept[i], BLUE, `${figure(at)}: ${figure(kept[i])}`);
    chart.bar(...edges, kept[i], total, ORANGE, `${figure(at)}: ${figure(rejected[i])} rejected`);
  });
  chart.rule(0);
  return el("div", {}, el("div", { className: "controls" }, key(BLUE, "■", "not rejected"), key(ORANGE, "■", "rejected")),
    chart.svg, note(`Departures beyond ±${figure(half * width)} ${unit} lie in the outermost bars.`));
}

function profile({ axis, rows, levels }, unit) {
  const height = axis === "hPa" ? (level) => -Math.log(level) : (level) => level;
  const heights = rows.map(([level]) => height(level)), values = rows.flatMap((row) => row.slice(2));
  const pad = (Math.max(0, ...values) - Math.min(0, ...values) || 1) * 0.08;
  const from = Math.min(0, ...values) - pad, to = Math.max(0, ...values) + pad;
  const low = Math.min(...heights), high = Math.max(...heights), marks = [];
  for (const [level] of rows) {
    if (marks.every(([at]) => Math.abs(at - height(level)) > (high - low) / 18)) marks.push([height(level), `${level}`]);
  }
  const chart = plot(560, 300, { from, to, ticks: ticks(from, to), title: `observation − first guess (${unit})` },
    { from: low - (high - low) / 30, to: high, ticks: marks, title: axis });
  chart.rule(0);
  for (const [column, stroke, dashes] of [[2, BLUE, "none"], [3, RED, "6 3"]]) {
    const points = rows.map((row, i) => [chart.x(row[column]), chart.y(heights[i])]);
    chart.svg.append(shape("polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": 2, "stroke-dasharray": dashes }),
      ...points.map(([cx, cy], i) => shape("circle", { cx, cy, r: 3, fill: stroke },
        shape("title", {}, `${rows[i][0]} ${axis}: ${figure(rows[i][column])} ${unit}, ${figure(rows[i][1])} data`))));
  }
  return el("div", {}, el("div", { className: "controls" }, key(BLUE, "━", "mean"), key(RED, "╍", "standard deviation")),
    chart.svg, note("Of the data that are not rejected, at the nearest level.",
      levels > rows.length ? ` The first ${rows.length} of ${figure(levels)} are shown.` : ""));
}

function departures(doc) {
  const all = doc.departures.filter((series) => wanted(series.type)), title = "Departures from the first guess";
  if (!all.length) return section("departures", "wide", title, note("No datum has been compared with a first guess."));
  const label = (series) => `${series.type}: ${series.variable.replaceAll("_", " ")}`, body = el("div", {});
  const usual = all.find((series) => label(series) === "temp: temperature") ?? all[0];
  const current = () => all.find((series) => label(series) === chosen.series) ?? usual;
  const show = (name) => {
    chosen.series = name;
    const series = current(), { unit, statistics: [count, mean, spread] } = series;
    body.replaceChildren(
      el("p", {}, count ? `${figure(count)} data: mean ${figure(mean)} ${unit}, standard deviation ${figure(spread)} ${unit}. ` : "",
        `Rejected: ${figure(sum(series.rejected))}.`),
      el("div", { className: "plots" }, histogram(series), series.profiles.map((each) => profile(each, unit))));
  };
  show(chosen.series);
  return section("departures", "wide", title,
    choice("series", "Variable", all.map((series) => [label(series), label(series)]), label(current()), show), body);
}
