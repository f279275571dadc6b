// Between places on the Earth and pixels of the map.

const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);
export const latitude = (degrees) => `${+Math.abs(degrees).toFixed(1)}°${degrees < 0 ? "S" : "N"}`;
export const longitude = (degrees) => `${+Math.abs(wrapped(degrees)).toFixed(1)}°${wrapped(degrees) < 0 ? "W" : "E"}`;

export function around(stations, margin_deg) {
  if (!stations.length) return { south_deg: -90, north_deg: 90, west_deg: -180, east_deg: 180 };
  const first = stations[0].lon_deg;
  const edges = (values) => {
    const least = Math.min(...values), most = Math.max(...values), margin = margin_deg + (most - least) / 15;
    return [least - margin, most + margin];
  };
  const [south_deg, north_deg] = edges(stations.map((station) => station.lat_deg));
  const [west_deg, east_deg] = edges(stations.map((station) => first + wrapped(station.lon_deg - first)));
  return { south_deg, north_deg, west_deg, east_deg };
}

/** Equirectangular, true to scale at the middle latitude, with all of the box in sight. */
export function viewOf({ south_deg, north_deg, west_deg, east_deg }, width, height) {
  const lat = (south_deg + north_deg) / 2, lon = (west_deg + east_deg) / 2;
  const narrowing = Math.max(Math.cos((lat * Math.PI) / 180), 0.2);
  const perLat = Math.min(height / (north_deg - south_deg), width / (east_deg - west_deg) / narrowing);
  const perLon = perLat * narrowing;
  return {
    width,
    height,
    x: (degrees) => width / 2 + wrapped(degrees - lon) * perLon,
    y: (degrees) => height / 2 - (degrees - lat) * perLat,
    lon: (x) => lon + (x - width / 2) / perLon,
    lat: (y) => lat - (y - height / 2) / perLat,
  };
}
