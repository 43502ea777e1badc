// What the three maps share. Text from the catalog goes into the page as text, never as HTML.
import * as maplibre from "./vendor/maplibre-gl.mjs";

export { maplibre };
export const facts = JSON.parse(document.getElementById("map").dataset.facts);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function baseStyle() {
  if (facts.basemap && !facts.basemap.includes("{z}")) return facts.basemap;
  if (facts.basemap) {
    const attribution = element("span", {}, facts.credit).innerHTML;
    const base = { type: "raster", tiles: [facts.basemap], tileSize: 256, attribution };
    return { version: 8, sources: { base }, layers: [{ id: "base", type: "raster", source: "base" }] };
  }
  // These coasts are good to about 2 km, so they fade before a fire could seem to lie at sea.
  const fading = (near, far) => ["interpolate", ["linear"], ["zoom"], 8, far, 10, near];
  const data = new URL("vendor/countries.json", import.meta.url).href;
  return {
    version: 8,
    sources: { countries: { type: "geojson", data, maxzoom: 8 } },
    layers: [
      { id: "sea", type: "background", paint: { "background-color": fading("#efede8", "#c9d8e2") } },
      { id: "land", type: "fill", source: "countries", paint: { "fill-color": "#efede8" } },
      { id: "borders", type: "line", source: "countries", paint: { "line-color": "#a9a5a0", "line-opacity": fading(0, 1) } },
    ],
  };
}

export async function openMap(options) {
  const map = new maplibre.Map({
    container: "map",
    style: baseStyle(),
    center: [10, 25],
    zoom: 1,
    maxZoom: 18,
    hash: "map",
    locale: facts.words,
    dragRotate: false,
    touchPitch: false,
    attributionControl: Boolean(facts.basemap) && options.interactive !== false && {},
    ...options,
  });
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  if (options.interactive !== false) {
    map.addControl(new maplibre.NavigationControl({ showCompass: false }), "top-left");
    map.addControl(new maplibre.ScaleControl());
  }
  map.on("idle", () => (map.getContainer().dataset.state = "idle"));
  map.on("dataloading", () => (map.getContainer().dataset.state = "busy"));
  await map.once("style.load");
  // If a frame outlasts a tile's fade, as on a slow phone, MapLibre stops drawing with the tile half faded.
  for (const { id, type } of map.getStyle().layers) if (type === "raster") map.setPaintProperty(id, "raster-fade-duration", 0);
  return map;
}

// A click, or Enter at the centre.
export function onPick(map, pick) {
  map.on("click", (event) => pick(event.lngLat));
  map.getCanvas().addEventListener("keydown", (event) => event.key === "Enter" && pick(map.getCenter()));
}

export const hasView = location.hash.includes("map=");

export function fit(map, points, maxZoom) {
  if (!points.length) return;
  const bounds = points.reduce((all, point) => all.extend(point), new maplibre.LngLatBounds());
  map.fitBounds(bounds, { padding: 60, maxZoom, animate: false });
}

export async function addFires(map, query) {
  const data = await (await fetch(`/fires.geojson${query}`)).json();
  map.addSource("fires", { type: "geojson", data });
  return data.features.map((fire) => fire.geometry.coordinates);
}
