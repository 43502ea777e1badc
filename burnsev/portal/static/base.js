// What all the maps share: the land, its towns, a background, and the tools that say where you are.
import { ask, byId, element, latest, said, session } from "./page.js";
import * as maplibre from "./vendor/maplibre-gl.mjs";

export { maplibre };
export const facts = JSON.parse(byId("map").dataset.facts);
export const hasView = location.hash.includes("map=");
export const NOTHING = { type: "FeatureCollection", features: [] };

// From the bottom up. What is not listed goes just under the towns.
const ORDER = ["background", "backdrop", "pixels", "gaps", "outline", "other", "towns", "town-names"];
const maps = [];

export function add(map, layer) {
  const above = ORDER.slice(ORDER.indexOf(ORDER.includes(layer.id) ? layer.id : "other") + 1);
  map.addLayer(layer, above.find((id) => map.getLayer(id)));
}

// Draws tiles as the layer `id`, in place of any before. With no source, it only takes those away.
export function setRaster(map, id, source, paint = {}) {
  if (map.getLayer(id)) map.removeLayer(id).removeSource(id);
  if (!source) return;
  map.addSource(id, { type: "raster", ...source });
  // If a frame outlasts a tile's fade, as on a slow phone, MapLibre stops drawing with the tile half faded.
  add(map, { id, type: "raster", source: id, paint: { "raster-fade-duration": 0, ...paint } });
}

export function trouble(text, retry) {
  const again = retry ? [" ", element("button", { className: "quiet", onclick: retry }, said.again)] : [];
  byId("map-trouble").replaceChildren(text ?? "", ...again);
  byId("map-trouble").hidden = !text;
}

export function degrees({ lng, lat }) {
  return `${Math.abs(lat).toFixed(5)}° ${lat < 0 ? "S" : "N"}, ${Math.abs(lng).toFixed(5)}° ${lng < 0 ? "W" : "E"}`;
}

const asHtml = (text) => element("span", {}, text).innerHTML;

function baseStyle() {
  if (facts.basemap && !facts.basemap.includes("{z}")) return facts.basemap;
  if (facts.basemap) {
    const base = { type: "raster", tiles: [facts.basemap], tileSize: 256, attribution: asHtml(facts.credit) };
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

// Names in the browser's own font, so that no host of fonts is asked.
export const LABEL = {
  layout: { "text-field": ["get", "name"], "text-font": ["sans-serif"], "text-size": 12, "text-max-width": 8 },
  paint: { "text-color": "#26222a", "text-halo-color": "#fff", "text-halo-width": 1.5 },
};

function addTowns(map) {
  if (facts.basemap) return;
  map.addSource("towns", { type: "geojson", data: NOTHING });
  const dot = { "circle-radius": 2.5, "circle-color": "#26222a", "circle-stroke-color": "#fff", "circle-stroke-width": 1 };
  add(map, { id: "towns", type: "circle", source: "towns", paint: dot, minzoom: 8 });
  const layout = { ...LABEL.layout, "text-anchor": "top", "text-offset": [0, 0.3], "text-padding": 10, "symbol-sort-key": ["-", 0, ["get", "people"]] };
  add(map, { id: "town-names", type: "symbol", source: "towns", layout, paint: LABEL.paint });
  const show = latest((towns) => map.getSource("towns").setData(towns), () => {});
  let timer;
  const load = () => {
    const [[west, south], [east, north]] = map.getBounds().toArray();
    show(`/places.geojson?bbox=${[west, south, Math.min(east, west + 360), north].map((edge) => edge.toFixed(5))}`);
  };
  map.on("moveend", () => (clearTimeout(timer), (timer = setTimeout(load, 100))));
  load();
}

function showBackground(map) {
  const name = byId("background")?.value;
  const { tiles, credit } = facts.backgrounds[name] ?? {};
  const source = tiles && { tiles: [tiles], tileSize: 256, attribution: asHtml(credit), maxzoom: name === "street" ? 19 : 14 };
  setRaster(map, "background", source);
  // A street map has its own names, and whoever chose a background wants to see it.
  for (const [id, isHidden] of [["towns", name === "street"], ["town-names", name === "street"], ["backdrop", source]]) {
    if (map.getLayer(id)) map.setLayoutProperty(id, "visibility", isHidden ? "none" : "visible");
  }
}
export const refreshBackground = () => maps.forEach(showBackground);

function addSearch(map) {
  const [input, list] = byId("find").children;
  const pin = new maplibre.Marker({ color: "#26222a", scale: 0.6 });
  let [timer, goesAtOnce] = [];
  const go = (place) => {
    const center = [place.longitude, place.latitude];
    list.hidden = true;
    if (place.bounds) return map.fitBounds(place.bounds, { padding: 20, animate: false });
    pin.setLngLat(center).addTo(map);
    map.jumpTo({ center, zoom: place.region ? 11 : Math.max(map.getZoom(), 12) });
    if (!place.region) map.fire("typed", { lngLat: pin.getLngLat() });
  };
  const show = (...rows) => (list.replaceChildren(...rows.map((row) => element("li", {}, row))), (list.hidden = false));
  const search = latest((places) => {
    if (!places.length) return show(facts.words.nothing);
    const button = (place) => element("button", { type: "button", onclick: () => go(place) }, place.name, element("small", {}, ` ${place.region}`));
    show(...places.map(button));
    if (goesAtOnce) go(places[0]);
  }, show);
  const start = (atOnce, wait) => {
    clearTimeout(timer);
    goesAtOnce = atOnce;
    if (input.value.trim().length < 2) list.hidden = true;
    else timer = setTimeout(() => search(`/places?${new URLSearchParams({ q: input.value })}`), wait);
  };
  input.addEventListener("input", () => start(false, 200));
  byId("find").addEventListener("submit", (event) => (event.preventDefault(), start(true, 0)));
  byId("find").addEventListener("keydown", ({ key }) => key === "Escape" && (list.hidden = true));
  map.on("click", () => (list.hidden = true));
}

function addTools(map) {
  map.addControl(new maplibre.NavigationControl({ showCompass: false }), "top-left");
  const home = element("button", { id: "home", className: "maplibregl-ctrl-home", title: facts.words.home, ariaLabel: facts.words.home });
  home.onclick = () => map.fire("home");
  map.addControl({ onAdd: () => element("div", { className: "maplibregl-ctrl maplibregl-ctrl-group" }, home), onRemove() {} }, "top-left");
  map.addControl(new maplibre.ScaleControl());
  const read = (place) => (byId("pointer").value = degrees(place.wrap()));
  map.on("move", () => read(map.getCenter()));
  for (const type of ["mousemove", "click"]) map.on(type, ({ lngLat }) => read(lngLat));
  read(map.getCenter());
  addSearch(map);
  // The choice is the visitor's own and not the address's, so that a link never sends anyone to another host.
  const chooser = byId("background");
  if (facts.backgrounds[session("background")]) chooser.value = session("background");
  chooser?.addEventListener("change", () => (session("background", chooser.value), trouble(), refreshBackground()));
  document.querySelector(".tools").hidden = byId("pointer").hidden = false;
}

// Gives null in a browser that cannot draw a map, and says so on the page.
export async function openMap(options) {
  const probe = document.createElement("canvas").getContext("webgl2");
  if (!probe) {
    byId("no-map").hidden = false;
    document.body.classList.add("mapless");
    return null;
  }
  probe.getExtension("WEBGL_lose_context")?.loseContext();
  const isMain = options.interactive !== false;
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
    fadeDuration: 0,
    attributionControl: isMain && { compact: false, customAttribution: facts.words.places },
    ...options,
  });
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  map.on("idle", () => (map.getContainer().dataset.state = "idle"));
  map.on("dataloading", () => (map.getContainer().dataset.state = "busy"));
  map.on("error", ({ sourceId }) => {
    if (sourceId === "background") trouble(facts.words.background);
    else trouble(facts.words.tiles, () => location.reload());
  });
  await map.once("style.load");
  for (const { id, type } of map.getStyle().layers) if (type === "raster") map.setPaintProperty(id, "raster-fade-duration", 0);
  if (isMain) addTools(map);
  addTowns(map);
  maps.push(map);
  showBackground(map);
  return map;
}

// A click, or Enter at the centre.
export function onPick(map, pick) {
  map.on("click", (event) => pick(event.lngLat));
  map.getCanvas().addEventListener("keydown", (event) => event.key === "Enter" && pick(map.getCenter()));
}

export function fit(map, points, maxZoom) {
  if (!points.length) return;
  const bounds = points.reduce((all, point) => all.extend(point), new maplibre.LngLatBounds());
  map.fitBounds(bounds, { padding: 60, maxZoom, animate: false });
}

export async function addFires(map, query) {
  const data = await ask(`/fires.geojson${query}`).catch((error) => (trouble(error.message, () => location.reload()), NOTHING));
  map.addSource("fires", { type: "geojson", data });
  return data.features.map((fire) => fire.geometry.coordinates);
}
