// Elements and figures. A string only ever becomes a text node, never markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  return show(node, children);
}

/** Replaces the content of `node`. Arrays are flattened; null and false are left out. */
export function show(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** `el("td.number", { title }, "12")`; the attributes may be left out. */
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return fill(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A heading that begins with `>` makes its column one of numbers. */
export function table(headings, rows, whenEmpty) {
  if (rows.length === 0) return el("p.empty", whenEmpty);
  const kind = (column) => (headings[column].startsWith(">") ? ".number" : "");
  const head = headings.map((heading, column) => el(`th${kind(column)}`, heading.replace(">", "")));
  const body = rows.map((row) => el("tr", row.map((cell, column) => el(`td${kind(column)}`, cell))));
  return el("table", el("thead", el("tr", head)), el("tbody", body));
}

export const card = (title, ...content) => el("section.card", el("h2", title), content);

/** Bars of these heights, scaled to the highest. `each` gives a bar's `title` and further attributes. */
export function columns(heights, each) {
  const highest = Math.max(1, ...heights);
  const bars = heights.map((height, index) =>
    el("span", each(index), height > 0 && el("i", { style: { height: `${(100 * height) / highest}%` } })));
  return el(heights.length > 150 ? "div.columns.tight" : "div.columns", bars);
}

export const count = (number) => Math.round(number).toLocaleString("en-US");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds == null) return "–";
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
  const [size, unit] = units.find(([size]) => seconds >= size) ?? units.at(-1);
  return seconds === 0 ? "0 s" : `${(seconds / size).toFixed(seconds < 10 * size ? 1 : 0)} ${unit}`;
}
