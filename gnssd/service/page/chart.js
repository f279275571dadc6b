// Line charts as SVG. An axis is {low, high, ticks, label(tick)}, and `scale` if it is not linear.

import { hourAndMinute, html, svg } from "./dom.js";

const MARGIN = { left: 42, right: 14, top: 8, bottom: 20 };

/** The least of 1, 2, 5, 10, ... that cuts a span into no more than so many parts. */
export function roundStep(span, parts) {
  const decade = 10 ** Math.floor(Math.log10(span / parts));
  return decade * [1, 2, 5, 10].find((factor) => decade * factor * parts >= span);
}

export function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, n) => (first + n) * step);
}

export function linearAxis(values) {
  const least = Math.min(...values), most = Math.max(...values);
  const step = roundStep(Math.max(most - least, 0.1), 4);
  const low = step * Math.floor(least / step), high = Math.max(step * Math.ceil(most / step), low + step);
  return { low, high, ticks: multiples(low, high, step), label: (tick) => String(+tick.toPrecision(6)) };
}

export function logAxis(values, label) {
  const first = Math.floor(Math.log10(Math.min(...values)));
  const last = Math.max(Math.ceil(Math.log10(Math.max(...values))), first + 1);
  const ticks = multiples(first, last, Math.ceil((last - first) / 6)).map((power) => 10 ** power);
  return { low: 10 ** first, high: 10 ** last, ticks, label, scale: Math.log10 };
}

export function timeAxis(times) {
  const high = Math.max(...times), low = Math.min(...times, high - 300);
  const step = 60 * ([2, 5, 10, 30, 60, 180].find((minutes) => high - low <= 300 * minutes) ?? 360);
  return { low, high, ticks: multiples(low, high, step), label: hourAndMinute };
}

export const legend = (series) =>
  html("div", { class: "legend" }, series.map(({ name, tone }) => html("span", { class: tone }, name)));

/** A series has a `tone`, and `points` as [x, y]. Its line breaks at a null, and where x moves by over `gap`. */
export function chart(series, across, up, { width = 290, height = 160, gap = Infinity, dots = false } = {}) {
  const left = MARGIN.left, right = width - MARGIN.right, top = MARGIN.top, bottom = height - MARGIN.bottom;
  const x = placer(across, left, right), y = placer(up, bottom, top);
  const curve = ({ tone, points }) => {
    const known = points.filter(([, value]) => value != null);
    const steps = known.map(([at, value], n) => `${n && at - known[n - 1][0] <= gap ? "L" : "M"}${x(at)} ${y(value)}`);
    const marked = dots ? known : known.slice(-1);
    const marks = marked.map(([at, value]) => svg("circle", { class: "dot", cx: x(at), cy: y(value), r: 2.5 }));
    return svg("g", { class: tone }, svg("path", { class: "curve", d: steps.join("") }), marks);
  };
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img" },
    up.ticks.flatMap((tick) => [
      svg("path", { class: "grid", d: `M${left} ${y(tick)}H${right}` }),
      svg("text", { x: left - 6, y: y(tick) + 3, "text-anchor": "end" }, up.label(tick)),
    ]),
    across.ticks.map((tick) => svg("text", { x: x(tick), y: height - 4, "text-anchor": "middle" }, across.label(tick))),
    series.map(curve),
  );
}

function placer({ low, high, scale = Number }, from, to) {
  return (value) => from + ((to - from) * (scale(value) - scale(low))) / (scale(high) - scale(low));
}
