// Elements and their text. A string only ever becomes a text node, so no station or rover can send markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null));
  return element;
}

export const note = (text) => html("p", { class: "note" }, text);
export const empty = (text) => html("p", { class: "empty" }, text);
export const badge = (text, tone) => html("span", { class: `badge ${tone}` }, words(text));

/** A column has a `title` and a `cell(row)`, and may be set `left`. */
export function table(columns, rows, rowClass = () => null) {
  const side = (column) => (column.left ? "left" : null);
  const heading = (column) => html("th", { class: side(column), "aria-sort": column.sorted }, column.title);
  const cells = (row) => columns.map((column) => html("td", { class: side(column) }, column.cell(row) ?? "–"));
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, columns.map(heading))),
    html("tbody", {}, rows.map((row) => html("tr", { class: rowClass(row) }, cells(row)))),
  );
}

export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const fixed = (value, decimals = 0) => value?.toFixed(decimals) ?? "–";
export const percent = (ratio) => fixed(ratio == null ? null : 100 * ratio, 1);
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds == null) return "–";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

/** GPS time has no zone, so it is read and shown as if it were UTC. */
export const seconds = (gpsTime) => Date.parse(`${gpsTime.slice(0, 19)}Z`) / 1000;
export const hourAndMinute = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 16);

export function stationTone(station) {
  if (!station.healthy) return "bad";
  return { ok: "good", waiting: "dim" }[station.state] ?? "warn";
}

export const stationHash = (name) => `#${encodeURIComponent(name)}`;
