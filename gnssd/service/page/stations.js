// The table of stations. Those with a fault come first, until a heading is pressed.

import { badge, byId, duration, empty, fixed, html, percent, stationHash, stationTone, table, words } from "./dom.js";

const URGENCY = ["bad", "warn", "dim", "good"];
const figure = (title, field, format) => ({ title, key: (row) => row[field], cell: (row) => format(row[field]) });
const link = ({ name }) => html("a", { href: stationHash(name), id: `station-${name}` }, name);
const COLUMNS = [
  { title: "Station", left: true, key: (row) => row.name, cell: link },
  {
    title: "State",
    left: true,
    key: (row) => URGENCY.indexOf(stationTone(row)),
    cell: (row) => badge(row.state, stationTone(row)),
  },
  figure("Age", "age_s", duration),
  figure("Satellites", "satellites", fixed),
  figure("Received %", "received_ratio", percent),
  figure("Clock ns", "clock_ns", (value) => fixed(value, 1)),
  figure("VTEC TECU", "vtec_tecu", (value) => fixed(value, 1)),
  figure("ROTI TECU/min", "roti_tecu_per_min", (value) => fixed(value, 2)),
  figure("Latency s", "latency_s", (value) => fixed(value, 1)),
  figure("Stream", "stream", (state) => state),
];
const NODE = figure("Node", "node", (name) => name);
let order = { column: COLUMNS[1], sign: 1 };

export function showStations(stations, chosen) {
  const wanted = byId("filter").value.trim().toLowerCase(), focused = document.activeElement.id;
  const rows = stations.filter(({ name, state, node }) =>
    `${name} ${words(state)} ${node ?? ""}`.toLowerCase().includes(wanted),
  );
  const heading = (column, n) => {
    const title = html("button", { id: `sort-${n}` }, column.title), current = column === order.column;
    title.addEventListener("click", () => {
      order = { column, sign: current ? -order.sign : 1 };
      showStations(stations, chosen);
    });
    return { ...column, title, sorted: current ? (order.sign > 0 ? "ascending" : "descending") : null };
  };
  const marked = (row) => (row.name === chosen ? "chosen" : null);
  const columns = stations.some((row) => "node" in row) ? [...COLUMNS, NODE] : COLUMNS;
  byId("stations").replaceChildren(
    rows.length ? table(columns.map(heading), rows.sort(compare), marked) : empty("No station matches."),
  );
  byId(focused)?.focus({ preventScroll: true });
}

/** What is unknown goes last, in either direction. */
function compare(first, second) {
  const a = order.column.key(first), b = order.column.key(second);
  return a == null || b == null ? (a == null) - (b == null) : order.sign * ((a > b) - (a < b));
}
