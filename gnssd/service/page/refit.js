// The refitted Klobuchar set against the broadcast one.

import { chart, legend, linearAxis, timeAxis } from "./chart.js";
import { badge, byId, empty, fixed, html, note, seconds, sentence, table } from "./dom.js";

const CURVES = [
  { name: "Map", tone: "green", field: "map_tecu" },
  { name: "Issued set", tone: "blue", field: "issued_tecu" },
  { name: "Broadcast set", tone: "orange", field: "broadcast_tecu" },
];
const SCORE_COLUMNS = [
  { title: "RMS error, last hour", left: true, cell: ([model]) => model[0].toUpperCase() + model.slice(1) },
  { title: "Position m", cell: ([, errors]) => fixed(errors.position_m, 2) },
  { title: "dSTEC TECU", cell: ([, errors]) => fixed(errors.dstec_tecu, 2) },
];

export function showRefit(set, history) {
  const title = html("h2", {}, "Klobuchar refit");
  if (set.withheld) return byId("refit").replaceChildren(title, empty(sentence(set.error)));
  const source = badge(`${set.source} set issued`, set.source === "refit" ? "good" : "dim");
  byId("refit").replaceChildren(
    html("div", { class: "heading" }, title, source),
    html("figure", {}, history.station ? overhead(history) : null),
    html("div", { class: "tight" }, table(SCORE_COLUMNS, Object.entries(set.errors))),
    html("div", { class: "tight" }, coefficients(set)),
    note(set.broadcast ? "" : "No input has given a broadcast set to compare with."),
  );
}

function overhead(history) {
  const times = history.gps_time.map(seconds), known = (value) => value != null;
  const series = CURVES.filter(({ field }) => history[field].some(known)).map((curve) => ({
    ...curve,
    points: times.map((time, n) => [time, history[curve.field][n]]),
  }));
  const up = linearAxis([0, ...series.flatMap(({ field }) => history[field].filter(known))]);
  const size = { width: Math.min(byId("refit").clientWidth - 32, 600), height: 170, gap: 900 };
  return [html("h3", {}, `Vertical TEC over ${history.station}, TECU`), chart(series, timeAxis(times), up, size), legend(series)];
}

function coefficients({ alpha, beta, broadcast }) {
  const issued = [...alpha, ...beta];
  const side = (title, values, letter, first) => ({
    title: `${title} ${letter}`,
    cell: (n) => values?.[first + n].toExponential(2),
  });
  const columns = [["α", 0], ["β", 4]].flatMap((half) => [side("Issued", issued, ...half), side("Broadcast", broadcast, ...half)]);
  return table([{ title: "n", left: true, cell: String }, ...columns], [0, 1, 2, 3]);
}
