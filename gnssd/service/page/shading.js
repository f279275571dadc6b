// From a grid of values to filled contours.

import { multiples, roundStep } from "./chart.js";

// Lightness rises evenly along these, so the scale also reads in grey and with colour blindness.
const COLOURS = [[46, 22, 92], [58, 76, 146], [38, 132, 152], [62, 182, 128], [170, 216, 72], [252, 232, 80]];
let kept = {};

/** Red, green and blue for a share from 0 to 1. */
export function colour(share) {
  const place = Math.min(Math.max(share, 0), 1) * (COLOURS.length - 1);
  const n = Math.min(Math.floor(place), COLOURS.length - 2);
  return COLOURS[n].map((from, part) => Math.round(from + (COLOURS[n + 1][part] - from) * (place - n)));
}

/** Bilinear, and null off the grid. Values run by rows from the south-west. */
export function sample(grid, values, lat, lon) {
  const columns = Math.round((grid.east_deg - grid.west_deg) / grid.lon_step_deg) + 1;
  const rows = values.length / columns;
  const row = (lat - grid.south_deg) / grid.lat_step_deg;
  const column = ((lon - grid.west_deg + 720) % 360) / grid.lon_step_deg;
  if (!(row >= 0 && row < rows - 1 && column < columns - 1)) return null;
  const n = Math.floor(row) * columns + Math.floor(column), north = row % 1, east = column % 1;
  const along = (first) => (values[first] ?? NaN) * (1 - east) + (values[first + 1] ?? NaN) * east;
  const value = along(n) * (1 - north) + along(n + columns) * north;
  return Number.isNaN(value) ? null : value;
}

/**
 * The scale for what is in sight. The map and the two sets share it, so that switching between them shows how
 * they differ. A set is wild away from its stations, so only the middle of its values counts.
 */
export function rangeOf(layers, layer, view, piercePoints) {
  const shares = multiples(0, 1, 0.04);
  const places = shares.flatMap((down) => shares.map((across) => [view.lat(down * view.height), view.lon(across * view.width)]));
  const seen = (name) => (layers[name] ? places.map((place) => sample(layers.grid, layers[name], ...place)) : []);
  let ends;
  if (!layers) ends = trimmed(Object.values(piercePoints).flatMap((own) => own.vtec_tecu), 0.02);
  else if (layer === "sigma_tecu") ends = trimmed(seen(layer), 0);
  else ends = [trimmed(seen("map_tecu"), 0), trimmed(seen("issued_tecu"), 0.25), trimmed(seen("broadcast_tecu"), 0.25)].flat();
  const least = ends.length ? Math.min(...ends) : 0, most = Math.max(...ends, least + 4);
  const step = roundStep(most - least, 30);
  return { low: step * Math.floor(least / step), high: step * Math.ceil(most / step), step };
}

/** The least and the greatest, without this share of the values at each end. */
function trimmed(values, share) {
  const sorted = Float32Array.from(values.filter((value) => value != null)).sort();
  const cut = Math.floor(share * sorted.length);
  return sorted.length ? [sorted[cut], sorted.at(-1 - cut)] : [];
}

/** A canvas of the view's size. The last one is kept, since the stations are redrawn more often than the map. */
export function shading(grid, values, view, { low, high, step }) {
  const key = String([view.width, view.height, view.lat(0), view.lon(0), low, high]);
  if (kept.values === values && kept.key === key) return kept.canvas;
  const { width, height } = view, image = new ImageData(width, height);
  const count = Math.round((high - low) / step);
  const bands = Array.from({ length: count }, (_, n) => [...colour((n + 0.5) / count), 255]);
  for (let y = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const value = sample(grid, values, view.lat(y), view.lon(x));
      if (value == null) continue;
      const band = Math.min(Math.max(Math.floor((value - low) / step), 0), count - 1);
      image.data.set(bands[band], 4 * (y * width + x));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  kept = { values, key, canvas };
  return canvas;
}
