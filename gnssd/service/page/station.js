// The chosen station: its sky, signals, clock and stability.

import { chart, legend, linearAxis, logAxis, timeAxis } from "./chart.js";
import { badge, byId, empty, fixed, html, note, percent, seconds, stationTone, svg, table, words } from "./dom.js";

const SYSTEMS = {
  G: { name: "GPS", tone: "blue" },
  E: { name: "Galileo", tone: "green" },
  R: { name: "GLONASS", tone: "pink" },
  C: { name: "BeiDou", tone: "orange" },
  J: { name: "QZSS", tone: "purple" },
};
const OTHER_SYSTEM = { name: "Other", tone: "dim" };
const SOURCES = { code: { name: "Code", tone: "blue" }, ppp: { name: "PPP", tone: "orange" } };
const SIGNAL_COLUMNS = [
  { title: "Signal", left: true, cell: (row) => `${row.system} ${row.signal}` },
  { title: "Recv %", cell: (row) => percent(row.received_ratio) },
  { title: "Slips ‰", cell: (row) => fixed(row.slips_per_thousand, 1) },
  { title: "MP m", cell: (row) => fixed(row.multipath_m, 2) },
  { title: "dB-Hz", cell: (row) => fixed(row.strength_dbhz) },
];

export function showStation(summary, details) {
  if (!summary || !details) return byId("station").replaceChildren(empty("No station is chosen."));
  const withheld = Object.entries(details.withheld).map(([product, reason]) => `${product} (${words(reason)})`);
  const about = [details.receiver, details.antenna, `position: ${details.position_origin}`];
  const figure = (title, ...parts) => html("figure", {}, html("h3", {}, title), ...parts);
  const signals = details.signals.length ? table(SIGNAL_COLUMNS, details.signals) : empty("No data");
  byId("station").replaceChildren(
    html("div", { class: "heading" }, html("h2", {}, summary.name), badge(summary.state, stationTone(summary))),
    note(about.filter(Boolean).join(" · ")),
    html(
      "div",
      { class: "pair" },
      figure("Sky", skyPlot(details.sky)),
      figure("Signals in the last hour", html("div", { class: "tight" }, signals)),
      figure("Clock minus its trend, ns", clockChart(details.clock)),
      figure("Allan deviation by τ, s", stabilityChart(details.stability)),
    ),
    note(withheld.length ? `Withheld: ${withheld.join(", ")}` : ""),
  );
}

function skyPlot(sky) {
  const risen = sky.filter((satellite) => satellite.elevation_deg != null && satellite.elevation_deg >= 0);
  if (!risen.length) return empty(sky.length ? "No orbits or no position yet" : "No data");
  const systemOf = ({ satellite }) => SYSTEMS[satellite[0]] ?? OTHER_SYSTEM;
  const at = (azimuth_deg, elevation_deg) => {
    const radius = (120 * (90 - elevation_deg)) / 90, angle = (azimuth_deg * Math.PI) / 180;
    return { x: radius * Math.sin(angle), y: -radius * Math.cos(angle) };
  };
  const spots = risen.map((each) => at(each.azimuth_deg, each.elevation_deg));
  const mark = (each, n) => {
    const { x, y } = spots[n];
    const inTheWay = (other, m) => m !== n && Math.abs(other.x - x) < 15 && other.y >= y && other.y < y + 17;
    const r = Math.min(Math.max(((each.strength_dbhz ?? 40) - 20) / 6, 2), 5.5);
    const state = each.tracked ? `${fixed(each.strength_dbhz)} dB-Hz` : "not tracked";
    return svg(
      "g",
      { class: systemOf(each).tone },
      svg("title", {}, `${each.satellite}: ${fixed(each.elevation_deg)}° high, ${state}`),
      svg("circle", { class: each.tracked ? "dot" : "missing", cx: x, cy: y, r }),
      spots.some(inTheWay) ? null : svg("text", { x, y: y + r + 8 }, each.satellite),
    );
  };
  const plot = svg(
    "svg",
    { class: "sky", viewBox: "-138 -138 276 276", role: "img", "text-anchor": "middle" },
    [40, 80, 120].map((r) => svg("circle", { class: "grid", r })),
    svg("path", { class: "grid", d: "M-120 0H120M0 -120V120" }),
    [..."NESW"].map((letter, n) => svg("text", { ...at(90 * n, -7), dy: 3 }, letter)),
    risen.map(mark),
  );
  return [plot, legend([...new Set(risen.map(systemOf))])];
}

/** A free-running clock drifts by far more than it wanders, so the line through it is taken out. */
function clockChart({ method, gps_time, offset_ns }) {
  if (gps_time.length < 3) return empty("Too little data yet");
  const times = gps_time.map(seconds), mean = (values) => values.reduce((a, b) => a + b) / values.length;
  const middle = mean(times), level = mean(offset_ns), since = times.map((time) => time - middle);
  const rate = mean(since.map((span, n) => span * (offset_ns[n] - level))) / mean(since.map((span) => span ** 2));
  const rest = since.map((span, n) => offset_ns[n] - level - rate * span);
  const series = [{ tone: "blue", points: times.map((time, n) => [time, rest[n]]) }];
  return [
    chart(series, timeAxis(times), linearAxis(rest), { gap: 330 }),
    note(`Trend: ${(rate * 1e-9).toExponential(1)} s/s`),
    note(method),
  ];
}

function stabilityChart(stability) {
  const series = Object.entries(stability)
    .map(([source, { oadev = [] }]) => ({ ...SOURCES[source], points: oadev.filter(([, value]) => value > 0) }))
    .filter(({ points }) => points.length);
  if (!series.length) return empty(stability.code?.withheld === "stale" ? "Stale" : "Too little data yet");
  const points = series.flatMap((each) => each.points), power = (tick) => tick.toExponential(0).replace("+", "");
  const across = logAxis(points.map(([tau_s]) => tau_s), (tick) => (tick < 1e4 ? String(tick) : power(tick)));
  return [chart(series, across, logAxis(points.map(([, value]) => value), power), { dots: true }), legend(series)];
}
