// The nodes of a cluster. A single process has none.

import { badge, byId, html, note, table } from "./dom.js";

const TONES = { up: "good", active: "good", standby: "dim", unknown: "dim" };
const COLUMNS = [
  { title: "Node", left: true, cell: (node) => node.name },
  { title: "Role", left: true, cell: (node) => node.role },
  { title: "State", left: true, cell: (node) => badge(node.state, TONES[node.state] ?? "bad") },
  { title: "Stations", cell: (node) => node.stations },
  { title: "Release", cell: (node) => node.release },
];

export function showNodes(cluster) {
  byId("cluster").hidden = !cluster;
  if (!cluster) return;
  byId("nodes-heading").replaceChildren(html("h2", {}, "Nodes"), note(`${cluster.name}, as ${cluster.node} sees it`));
  byId("nodes").replaceChildren(table(COLUMNS, cluster.nodes));
}
