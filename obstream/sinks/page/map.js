const STATES = [
  { name: "active", colour: BLUE, symbol: "●" },
  { name: "passive", colour: GREY, symbol: "□" },
  { name: "rejected", colour: RED, symbol: "✕" },
  { name: "blacklisted", colour: INK, symbol: "△" },
  { name: "missing", colour: "#cc79a7", symbol: "○" },
];
const WORLD = { x: 0, y: 0, span: 360 };
let land;

function landPath() {
  const coasts = embedded("coasts"), path = new Path2D();
  for (const ring of coasts?.rings ?? []) {
    for (let i = 0, x = 0, y = 0; i < ring.length; i += 2) {
      x += ring[i] / coasts.perDegree;
      y += ring[i + 1] / coasts.perDegree;
      i ? path.lineTo(x, y) : path.moveTo(x, y);
    }
  }
  return path;
}

function cellsOf(type) {
  const size = type.degrees, rows = Math.ceil(180 / size), columns = Math.ceil(360 / size);
  let number = 0;
  return type.steps.map((step, i) => {
    number += step;
    const row = Math.floor(number / columns);
    return {
      x: (number % columns + 0.5) * size - 180, y: (row % rows + 0.5) * size - 90,
      state: Math.floor(row / rows), count: type.counts[i], type: type.name,
    };
  });
}

function fitted(cells) {
  if (!cells.length) return WORLD;
  const extent = (axis) => [360 - most(cells.map((c) => 360 - c[axis])), most(cells.map((c) => c[axis] + 360)) - 360];
  const [west, east] = extent("x"), [south, north] = extent("y");
  const span = Math.max(20, 1.15 * (east - west), 2.3 * (north - south));
  return { x: (west + east) / 2, y: (south + north) / 2, span };
}

function bounded({ x, y, span }) {
  span = Math.min(360, Math.max(4, span));
  const within = (value, room) => Math.min(room, Math.max(-room, value));
  return { x: within(x, 180 - span / 2), y: within(y, 90 - span / 4), span };
}

function mark(pen, state, x, y, r) {
  pen.beginPath();
  if (state === 0 || state === 4) pen.arc(x, y, state ? r + 1.5 : r, 0, 7);
  if (state === 1) pen.rect(x - r, y - r, 2 * r, 2 * r);
  if (state === 2) [r, -r].forEach((d) => { pen.moveTo(x - r, y - d); pen.lineTo(x + r, y + d); });
  if (state === 3) [[0, -1.4], [1.3, 1], [-1.3, 1], [0, -1.4]].forEach(([a, b]) => pen.lineTo(x + a * r, y + b * r));
  state ? pen.stroke() : pen.fill();
}

function drawMap(canvas, view, cells) {
  if (!canvas.isConnected) return;
  const width = canvas.clientWidth, height = width / 2, scale = width / view.span;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const small = width < 400, pen = canvas.getContext("2d");
  const px = (x) => width / 2 + (x - view.x) * scale, py = (y) => height / 2 - (y - view.y) * scale;
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.save();
  pen.transform(scale, 0, 0, -scale, px(0), py(0));
  Object.assign(pen, { fillStyle: "#efede6", strokeStyle: "#a5abb3", lineWidth: 0.7 / scale, lineJoin: "round" });
  pen.fill(land ??= landPath(), "evenodd");
  pen.stroke(land);
  pen.restore();
  const step = [1, 2, 5, 10, 30].find((degrees) => view.span <= 12 * degrees);
  const rule = (box, text, x, y) => {
    pen.fillStyle = "#1c253014"; pen.fillRect(...box);
    pen.fillStyle = "#586574"; pen.fillText(text, x, y);
  };
  for (let at = step - 180; at < 180 && !small; at += step) {
    const named = (sides) => `${Math.abs(at)}°${at ? sides[+(at > 0)] : ""}`;
    rule([px(at), 0, 1, height], named("WE"), px(at) + 3, height - 4);
    if (Math.abs(at) < 90) rule([0, py(at), width, 1], named("SN"), 3, py(at) - 3);
  }
  const seen = cells.filter((c) => Math.abs(c.x - view.x) <= view.span / 2 && Math.abs(c.y - view.y) <= view.span / 4);
  const radius = (seen.length > 20000 ? 1 : seen.length > 2000 ? 1.25 : 2.4) * (small ? 0.6 : 1);
  // The commonest state goes underneath, where it hides no other.
  const layers = STATES.map((_, state) => [state, seen.filter((cell) => cell.state === state)]);
  for (const [state, own] of layers.sort((a, b) => b[1].length - a[1].length)) {
    if (chosen.hidden.has(state)) continue;
    pen.fillStyle = pen.strokeStyle = STATES[state].colour;
    pen.lineWidth = own.length > 2000 ? 0.8 : 1.3;
    const r = state && own.length < 2000 ? (small ? 2 : 3) : radius;
    for (const cell of own) mark(pen, state, px(cell.x), py(cell.y), r);
  }
}

function thumbnails(doc) {
  if (chosen.type || doc.types.length < 2) return "";
  const layers = doc.types.map(cellsOf), view = bounded(fitted(layers.flat()));
  return section("thumbnails", "wide", "Coverage by type", el("div", { className: "thumbnails" },
    doc.types.map(({ name, states }, i) => {
      const canvas = el("canvas", { role: "img", ariaLabel: `Map of ${name}`, onclick: () => chooseType(name) });
      new ResizeObserver(() => drawMap(canvas, view, layers[i])).observe(canvas);
      return el("div", {}, el("b", {}, name), ` ${figure(sum(states))}`, canvas);
    })));
}

function coverage(doc) {
  const types = doc.types.filter((type) => wanted(type.name));
  const absent = doc.missing.rows.filter((row) => wanted(row[0]) && row[4] !== null && row[5] !== null)
    .map(([type, station, , , y, x]) => ({ x, y, state: 4, count: 1, type: `${type} ${station}` }));
  const cells = types.flatMap(cellsOf).concat(absent), home = fitted(cells);
  const canvas = el("canvas", { role: "img", ariaLabel: "Map of the reports, by status" });
  const view = () => bounded(chosen.view ?? home);
  let waiting = false;
  const show = (next = chosen.view) => {
    chosen.view = next;
    if (!waiting) requestAnimationFrame(() => { waiting = false; drawMap(canvas, view(), cells); });
    waiting = true;
  };
  const degreesPerPixel = () => view().span / canvas.clientWidth;
  const under = (event) => ({
    x: view().x + (event.offsetX - canvas.clientWidth / 2) * degreesPerPixel(),
    y: view().y - (event.offsetY - canvas.clientHeight / 2) * degreesPerPixel(),
  });
  canvas.ondblclick = (event) => show({ ...under(event), span: view().span / 2 });
  canvas.onpointermove = (event) => {
    const { x, y, span } = view(), step = degreesPerPixel(), at = under(event);
    if (event.buttons) return show({ x: x - event.movementX * step, y: y + event.movementY * step, span });
    const near = cells.filter((c) => !chosen.hidden.has(c.state) && Math.hypot(c.x - at.x, c.y - at.y) < 4 * step);
    canvas.title = near.slice(0, 8).map((c) => `${c.type}: ${figure(c.count)} ${STATES[c.state].name}`).join("\n");
  };
  new ResizeObserver(() => drawMap(canvas, view(), cells)).observe(canvas);
  const toggles = STATES.map(({ name, colour, symbol }, state) => el("label", {},
    el("input", {
      type: "checkbox", checked: !chosen.hidden.has(state),
      onchange: () => { chosen.hidden.delete(state) || chosen.hidden.add(state); show(); },
    }), key(colour, symbol, name)));
  const zoom = (text, ariaLabel, factor) =>
    el("button", { ariaLabel, onclick: () => show({ ...view(), span: view().span * factor }) }, text);
  const sizes = [...new Set(types.map((type) => type.degrees))].sort((a, b) => a - b);
  return section("coverage", "major", "Coverage",
    el("div", { className: "controls" }, toggles, zoom("+", "Zoom in", 0.5), zoom("−", "Zoom out", 2),
      el("button", { onclick: () => show(null) }, "Fit")),
    canvas,
    note(sizes.length ? `One mark for a cell of ${sizes.join("° or ")}°. ` : "", "Drag to move, double-click to zoom. ",
      embedded("coasts") ? "Shorelines: GSHHG (Wessel and Smith)." : "For shorelines: pip install 'obstream[html]'."));
}
