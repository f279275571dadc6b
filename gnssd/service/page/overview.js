// The top of the page: the verdict, the headline figures and the findings.

import { badge, byId, count, duration, fixed, html } from "./dom.js";

const MOST_NAMED = 8;

export function showOverview(status) {
  const faults = status.findings.filter((finding) => finding.fault).length;
  const verdicts = {
    healthy: ["Healthy", "good"],
    waiting: ["Waiting for data", "dim"],
    unhealthy: [`Unhealthy: ${count(faults, "fault")}`, "bad"],
  };
  showVerdict(...verdicts[status.verdict]);
  byId("network").textContent = status.network === "gnssd" ? "" : status.network;
  byId("time").textContent = status.gps_time ? `${status.gps_time.slice(0, 19).replace("T", " ")} GPS time` : "";
  byId("release").textContent =
    `gnssd ${status.release}, up ${duration(status.uptime_s)}, ${fixed(status.disk_free_gb, 1)} GB free`;
  byId("tiles").replaceChildren(...tiles(status).map(tile));
  const lines = [...alike(status.findings).map(finding), ...awaited(status.awaited)];
  byId("findings").hidden = !lines.length;
  byId("findings").replaceChildren(...lines);
}

export function showVerdict(text, tone) {
  const verdict = byId("verdict");
  // A screen reader speaks each change.
  if (verdict.textContent !== text) verdict.textContent = text;
  verdict.className = `badge ${tone}`;
  document.title = `${text} · gnssd`;
}

function tiles({ stations, map, klobuchar, rovers }) {
  const sending = stations.filter((station) => station.satellites != null);
  const faulty = stations.filter((station) => !station.healthy);
  const tecs = stations.map((station) => station.vtec_tecu).filter((tecu) => tecu != null);
  const span = [...new Set([fixed(Math.min(...tecs)), fixed(Math.max(...tecs))])].join("–");
  const error = (model) => klobuchar.errors?.[model]?.position_m;
  const metres = (value) => (value == null ? "–" : `${fixed(value, 1)} m`);
  const mapped = map.withheld ? "no current map" : `map from ${count(map.satellites, "satellite")}`;
  const rival = klobuchar.broadcast ? `broadcast set: ${metres(error("broadcast"))}` : "no broadcast set known";
  return [
    ["Stations sending", `${sending.length} of ${stations.length}`, `${faulty.length || "none"} with a fault`],
    ["TEC overhead", tecs.length ? `${span} TECU` : "–", mapped],
    ["Refit's position error", metres(error("refit")), rival],
    ["Rovers", rovers.count, `on ${count(Object.keys(rovers.by_mountpoint).length, "mountpoint")}`],
  ];
}

const tile = ([title, value, remark]) =>
  html("div", {}, html("dt", {}, title), html("dd", { class: "value" }, value), html("dd", { class: "note" }, remark));

/** A storm or an outage meets many stations at once, and gets one line. */
function alike(findings) {
  const groups = new Map();
  for (const each of findings) {
    if (!groups.has(each.text)) groups.set(each.text, { ...each, subjects: [] });
    groups.get(each.text).subjects.push(each.subject);
  }
  return [...groups.values()];
}

function awaited(products) {
  const names = [...new Set(products.map((each) => each.product))].join(", ");
  return names ? [html("li", {}, badge("still to come", "dim"), ` ${names}`)] : [];
}

function finding({ subjects, kind, text, fault }) {
  const more = subjects.length > MOST_NAMED ? ` and ${subjects.length - MOST_NAMED} more` : "";
  const names = html("b", {}, subjects.slice(0, MOST_NAMED).join(", "));
  return html("li", {}, badge(kind, fault ? "bad" : "warn"), " ", names, `${more}: ${text}`);
}
