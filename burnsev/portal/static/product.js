// The drawing of one product, and its legend. A `view` is what the page says of it: its addresses and its box.
import { add, facts, hasView, openMap, refreshBackground, setRaster } from "./base.js";
import { element, format } from "./page.js";

export function tilesOf(view, address, query = "") {
  const tiles = [`${location.origin}${address}/{z}/{x}/{y}.png?${view.edition}${query}`];
  return { tiles, maxzoom: 16, ...(view.bounds[2] <= 180 && { bounds: view.bounds }) };
}

export function draw(map, id, source) {
  setRaster(map, id, source, { "raster-resampling": "nearest" });
}

export const layerOf = (view, key) => tilesOf(view, `${view.tiles}/${encodeURIComponent(key)}`);

export function addOutline(map) {
  if (!facts.outline) return;
  map.addSource("outline", { type: "geojson", data: `${location.origin}${facts.home}/outline.geojson` });
  add(map, { id: "outline", type: "line", source: "outline", paint: { "line-color": "#1d1d22", "line-width": 1.2 } });
}

// Opens the page's product on the image from after its fire, with its outline and the ground that was not seen.
export async function openProduct() {
  const fitting = { padding: { top: 56, bottom: 24, left: 24, right: 24 } };
  const map = await openMap(hasView ? {} : { bounds: facts.bounds, fitBoundsOptions: fitting });
  if (!map) return null;
  map.on("home", () => map.fitBounds(facts.bounds, { ...fitting, animate: false }));
  addOutline(map);
  if (facts.backdrop) setRaster(map, "backdrop", layerOf(facts, "image_post"), { "raster-saturation": -0.6, "raster-brightness-min": 0.6 });
  if (facts.gaps) draw(map, "gaps", layerOf(facts, "gaps"));
  refreshBackground();
  return map;
}

export function swatch(colour) {
  const made = element("i");
  made.style.background = `#${colour}`;
  return made;
}

export function legendRows(found, title) {
  if (found.note) return [element("span", {}, found.note)];
  if (found.classes) return found.classes.toReversed().map((each) => element("span", {}, swatch(each.colour), each.title));
  const ramp = element("div", { className: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${found.colours.map((colour) => `#${colour}`)})`;
  const labels = found.labels ?? [found.low, (found.low + found.high) / 2, found.high].map((end) => format(end, 4, 0));
  const ends = labels.map((text) => element("span", {}, text));
  return [element("div", {}, found.units ? `${title}, ${found.units}` : title, ramp, element("div", { className: "ends" }, ...ends))];
}
