// The caster's clients. Users, addresses and positions come only with `http.rover_details`.

import { byId, duration, empty, fixed, html, note, table } from "./dom.js";

const FIXES = { 1: "autonomous", 2: "differential", 4: "RTK fixed", 5: "RTK float" };
const COLUMNS = [
  { title: "Mountpoint", left: true, cell: (rover) => rover.mountpoint },
  { title: "Agent", left: true, cell: (rover) => rover.agent },
  { title: "Fix", left: true, cell: (rover) => FIXES[rover.fix_quality] ?? rover.fix_quality },
  { title: "For", cell: (rover) => duration(rover.connected_s) },
  { title: "Sent kB", cell: (rover) => fixed(rover.bytes_sent / 1000) },
];
const DETAILS = [
  { title: "User", left: true, cell: (rover) => rover.user },
  { title: "Address", left: true, cell: (rover) => rover.host },
  { title: "Base", left: true, cell: (rover) => rover.base },
  { title: "Latitude", cell: (rover) => fixed(rover.lat_deg, 4) },
  { title: "Longitude", cell: (rover) => fixed(rover.lon_deg, 4) },
];

export function showRovers({ count, newest }) {
  const shown = newest.length < count ? `The newest ${newest.length} of ${count}` : `${count} connected`;
  byId("rovers-heading").replaceChildren(html("h2", {}, "Rovers"), note(shown));
  byId("rovers").replaceChildren(
    count ? table("host" in newest[0] ? [...COLUMNS, ...DETAILS] : COLUMNS, newest) : empty("No rover is connected."),
  );
}
