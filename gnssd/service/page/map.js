// The TEC map, on a canvas: a large network has ten thousand pierce points.

import { multiples, roundStep } from "./chart.js";
import { byId, fixed, html, sentence, stationHash, stationTone } from "./dom.js";
import { colour, rangeOf, sample, shading } from "./shading.js";
import { around, latitude, longitude, viewOf } from "./view.js";

const MARKERS = { good: "#ffffff", warn: "#ffb020", bad: "#ff3b41", dim: "#94a1b2" };
const INK = "#10161f";
const LAYERS = {
  map_tecu: "The network's map",
  issued_tecu: "The issued Klobuchar set",
  broadcast_tecu: "The broadcast Klobuchar set",
  sigma_tecu: "The map's standard deviation",
};
const canvas = byId("map");
let shown = null;

export function showMap(stations, map, chosen) {
  const placed = stations.filter((station) => station.lat_deg != null);
  const layers = map.layers.withheld ? null : map.layers;
  const layer = byId("layer").querySelector(":checked").value, values = layers?.[layer];
  const view = viewOf(around(placed, byId("zoom").checked ? 0.3 : 8), canvas.clientWidth, canvas.clientHeight);
  const range = rangeOf(layers, layer, view, map.pierce_points);
  [canvas.width, canvas.height] = [view.width, view.height].map((size) => Math.round(size * devicePixelRatio));
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  if (values) pen.drawImage(shading(layers.grid, values, view, range), 0, 0, view.width, view.height);
  drawGraticule(pen, view);
  if (byId("pierce").checked && layer !== "sigma_tecu") drawPiercePoints(pen, view, map.pierce_points, range, chosen);
  drawStations(pen, view, placed, chosen);
  showScale(range);
  const caption = values
    ? `${LAYERS[layer]} at ${layers.gps_time.slice(11, 16)}. Triangles are stations, and dots the TEC along their rays.`
    : layers ? `${LAYERS[layer]} is not known.` : sentence(map.layers.error);
  byId("map-note").textContent = caption;
  shown = { view, placed, grid: layers?.grid, values };
}

canvas.addEventListener("click", (event) => {
  const station = stationAt(event);
  if (station) location.hash = stationHash(station.name);
});

canvas.addEventListener("pointermove", (event) => {
  if (!shown) return;
  const station = stationAt(event), lat = shown.view.lat(event.offsetY), lon = shown.view.lon(event.offsetX);
  const tecu = shown.values && sample(shown.grid, shown.values, lat, lon);
  canvas.style.cursor = station ? "pointer" : "crosshair";
  canvas.title = station?.name ?? `${latitude(lat)} ${longitude(lon)}: ${fixed(tecu, 1)} TECU`;
});

function stationAt({ offsetX, offsetY }) {
  const away = ({ lat_deg, lon_deg }) => Math.hypot(shown.view.x(lon_deg) - offsetX, shown.view.y(lat_deg) - offsetY);
  return shown?.placed.filter((station) => away(station) < 18).sort((a, b) => away(a) - away(b))[0];
}

function showScale({ low, high }) {
  const bar = html("i", {});
  const stops = multiples(0, 1, 0.125).map((share) => `rgb(${colour(share)})`);
  bar.style.background = `linear-gradient(to right, ${stops})`;
  byId("scale").replaceChildren(String(+low.toFixed(1)), bar, `${+high.toFixed(1)} TECU`);
}

function drawGraticule(pen, view) {
  const south = Math.max(view.lat(view.height), -90), north = Math.min(view.lat(0), 90);
  const west = view.lon(0), east = view.lon(view.width);
  pen.fillStyle = "#ffffff30";
  const lats = multiples(south, north, roundStep(north - south, 7));
  const lons = multiples(west, east, roundStep(east - west, view.width / 70));
  for (const lat of lats) pen.fillRect(0, view.y(lat), view.width, 1);
  for (const lon of lons) pen.fillRect(view.x(lon), 0, 1, view.height);
  pen.font = "10px system-ui, sans-serif";
  for (const lat of lats.filter((lat) => view.y(lat) < view.height - 20)) label(pen, latitude(lat), 5, view.y(lat) - 4);
  for (const lon of lons) label(pen, longitude(lon), view.x(lon) + 4, view.height - 6);
}

function drawPiercePoints(pen, view, points, { low, high }, chosen) {
  const crowded = Object.keys(points).length > 40;
  const draw = ({ lat_deg, lon_deg, vtec_tecu }, radius, rim) =>
    vtec_tecu.forEach((tecu, n) => {
      const inside = tecu == null ? MARKERS.dim : `rgb(${colour((tecu - low) / (high - low))})`;
      disc(pen, view.x(lon_deg[n]), view.y(lat_deg[n]), radius, inside, rim);
    });
  pen.lineWidth = crowded ? 0.4 : 0.8;
  for (const own of Object.values(points)) draw(own, crowded ? 1.6 : 2.4, "#ffffff59");
  pen.lineWidth = 1.3;
  if (Object.hasOwn(points, chosen)) draw(points[chosen], 3.5, "#ffffff");
}

function drawStations(pen, view, stations, chosen) {
  const weight = (station) => 2 * (station.name === chosen) + !station.healthy;
  const marks = stations
    .map((station) => ({ station, x: view.x(station.lon_deg), y: view.y(station.lat_deg) }))
    .sort((a, b) => weight(a.station) - weight(b.station));
  pen.lineWidth = 1.2;
  pen.strokeStyle = INK;
  for (const { station, x, y } of marks) {
    const size = station.name === chosen ? 8 : stations.length > 40 && station.healthy ? 3.5 : 5.5;
    const triangle = new Path2D(`M${x} ${y - size}l${size} ${1.7 * size}h${-2 * size}z`);
    pen.fillStyle = MARKERS[stationTone(station)];
    pen.fill(triangle);
    pen.stroke(triangle);
  }
  pen.font = "600 11px system-ui, sans-serif";
  const named = [];
  for (const mark of marks.reverse()) {
    const { station, x, y } = mark, width = pen.measureText(station.name).width + 14;
    const covers = (other) => other !== mark && other.x > x && other.x < x + width && Math.abs(other.y - y) < 11;
    const touches = (other) => Math.abs(other.x - x) < width && Math.abs(other.y - y) < 13;
    if (!named.some(touches) && (weight(station) || !marks.some(covers))) {
      label(pen, station.name, x + 9, y + 4);
      named.push(mark);
    }
  }
}

function disc(pen, x, y, radius, inside, rim) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: inside, strokeStyle: rim });
  pen.fill();
  pen.stroke();
}

function label(pen, text, x, y) {
  Object.assign(pen, { fillStyle: "#ffffff", strokeStyle: `${INK}b0`, lineWidth: 2.5, lineJoin: "round" });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
