// Asks the daemon while the page is in sight, and hands the answers to the parts that draw them.

import { byId, stationHash } from "./dom.js";
import { showMap } from "./map.js";
import { showNodes } from "./nodes.js";
import { showOverview, showVerdict } from "./overview.js";
import { showRefit } from "./refit.js";
import { showRovers } from "./rovers.js";
import { showStation } from "./station.js";
import { showStations } from "./stations.js";

const STATUS_MS = 5000, MAP_MS = 30_000, PATIENCE_MS = 20_000;
let status, map, mapAskedMs = -Infinity, mapTime;

async function ask(route) {
  // Relative, so that the page works under any prefix of a reverse proxy.
  const response = await fetch(`api/v1/${route}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(`${route}: HTTP ${response.status}`);
  return response.json();
}

const chosen = () => status.stations.find(({ name }) => stationHash(name) === location.hash) ?? status.stations[0];
const drawMap = () => map && showMap(status.stations, map, chosen()?.name);
const drawTable = () => status && showStations(status.stations, chosen()?.name);

async function refreshStation() {
  const name = chosen()?.name;
  const details = name && (await ask(`status/station?${new URLSearchParams({ name })}`));
  if (name === chosen()?.name) showStation(chosen(), details);
}

async function refresh() {
  status = await ask("status");
  document.body.classList.remove("unreachable");
  showOverview(status);
  drawTable();
  showNodes(status.cluster);
  showRovers(status.rovers);
  await refreshStation();
  if (performance.now() - mapAskedMs > MAP_MS || status.map.gps_time !== mapTime) {
    map = await ask("status/map");
    [mapAskedMs, mapTime] = [performance.now(), status.map.gps_time];
  }
  drawMap();
  showRefit(status.klobuchar, map.history);
}

function showFailure(error) {
  console.warn(error);
  document.body.classList.add("unreachable");
  showVerdict("No answer from the daemon", "bad");
}

async function keepRefreshing() {
  if (!document.hidden || !status) await refresh().catch(showFailure);
  setTimeout(keepRefreshing, STATUS_MS);
}

addEventListener("hashchange", () => {
  if (!status) return;
  drawTable();
  drawMap();
  refreshStation().catch(showFailure);
  byId("station").scrollIntoView({ block: "nearest", behavior: "smooth" });
});
byId("filter").addEventListener("input", drawTable);
byId("map-card").addEventListener("change", drawMap);
new ResizeObserver(drawMap).observe(byId("map"));
keepRefreshing();
