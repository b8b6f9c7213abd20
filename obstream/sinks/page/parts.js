"use strict";
// Okabe and Ito's colours, which stay distinct in colour blindness. States also differ in shape.
const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00", GREY = "#7d8794", INK = "#1c2530";
const MOST_SHOWN = 200;
// What the reader has chosen. It outlives the redrawing of a live page.
const chosen = { type: "", hidden: new Set(), view: null, series: "", search: {} };

const embedded = (id) => JSON.parse(document.getElementById(id).textContent);
const sum = (values) => values.reduce((a, b) => a + b, 0);
const most = (values) => values.reduce((a, b) => Math.max(a, b), 0);
const figure = (n) => n.toLocaleString("en-GB", { maximumFractionDigits: 6 });
const plural = (n, noun) => `${figure(n)} ${noun}${n === 1 ? "" : "s"}`;
const wanted = (type) => !chosen.type || type === chosen.type;
const stamp = (s) => new Date(s * 1000).toISOString().slice(0, 19).replace("T", " ").replace(/:00$/, "");
const clock = (s) => stamp(s).slice(11);
const position = (degrees) => degrees === null ? "" : degrees.toFixed(2);

function duration(s) {
  const parts = [[Math.floor(s / 3600), "h"], [Math.floor(s / 60) % 60, "min"], [s % 60, "s"]];
  return parts.filter(([n]) => n).map((part) => part.join(" ")).join(" ") || "0 s";
}

// Strings become text nodes, so nothing from a bulletin is ever parsed as markup.
function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

const note = (...text) => el("p", { className: "note" }, ...text);
const tile = (value, label) => el("div", { className: "tile" }, el("b", {}, value), label);
const section = (id, className, title, ...content) =>
  el("section", { id, className }, el("h2", {}, title), ...content);

function key(colour, symbol, text) {
  const mark = el("span", {}, symbol);
  mark.style.color = colour;
  return el("span", {}, mark, ` ${text}`);
}

// A heading that starts with "#" is that of a column of numbers.
function table(heads, rows) {
  const style = (i) => ({ className: heads[i].startsWith("#") ? "number" : "" });
  const cell = (value, i) => el("td", style(i), typeof value === "number" ? figure(value) : value);
  return el("div", { className: "scroll" }, el("table", {},
    el("thead", {}, el("tr", {}, heads.map((head, i) => el("th", style(i), head.replace("#", ""))))),
    el("tbody", {}, rows.map((row) => el("tr", {}, row.map(cell))))));
}

function searchable(id, heads, rows) {
  const texts = rows.map((row) => row.join(" ").toLowerCase()), found = el("div", {});
  const input = el("input", {
    type: "search", id, value: chosen.search[id] ?? "", placeholder: "Search", ariaLabel: "Search",
  });
  input.oninput = () => {
    chosen.search[id] = input.value;
    const words = input.value.toLowerCase().split(/\s+/);
    const matches = rows.filter((_, i) => words.every((word) => texts[i].includes(word)));
    const cut = matches.length > MOST_SHOWN ? `; the first ${MOST_SHOWN} are shown` : "";
    found.replaceChildren(
      note(`${figure(matches.length)} of ${plural(rows.length, "row")}${cut}.`),
      table(heads, matches.slice(0, MOST_SHOWN)));
  };
  input.oninput();
  return [input, found];
}

function choice(id, label, options, value, change) {
  const select = el("select", { id }, options.map(([value, text]) => el("option", { value }, text)));
  select.value = value;
  select.onchange = () => change(select.value);
  return el("label", {}, `${label} `, select);
}
