// The map of the fires in the list: a circle for each, and from near by its own map.
import { add, addFires, facts, fit, hasView, maplibre, openMap, trouble } from "./base.js";
import { byId, element, latest, reveal } from "./page.js";
import { draw, layerOf, legendRows } from "./product.js";

const form = byId("filters");
if (["q", "year", "min_ha", "page"].some((name) => new URLSearchParams(location.search).has(name))) reveal(byId("found"));
const map = await openMap({});
const MAPS_FROM = 9; // The zoom from which a circle would hide its fire's pixels.
const label = new maplibre.Popup({ closeButton: false, offset: 12 });
let drawn = []; // The fires that show their own maps.

function viewBox() {
  const view = map.getBounds();
  const wrap = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;
  const isWide = view.getEast() - view.getWest() >= 180;
  const [west, east] = isWide ? [-180, 180] : [wrap(view.getWest()), wrap(view.getEast())];
  return [west, view.getSouth(), east, view.getNorth()].map((edge) => edge.toFixed(4)).join();
}

function filterByView() {
  form.bbox.value = viewBox();
  form.action = form.bbox.checked ? `/${location.hash}` : "/";
}

function drawMaps(views) {
  const key = (list) => list.map((view) => view.id + view.edition).join();
  if (key(views) === key(drawn)) return;
  for (const { id } of drawn) for (const part of ["severity", "gaps", "outline"]) draw(map, `${part} ${id}`, null);
  for (const view of (drawn = views)) {
    for (const part of view.gaps ? ["gaps", "severity"] : ["severity"]) draw(map, `${part} ${view.id}`, layerOf(view, part));
    if (!view.outline) continue;
    map.addSource(`outline ${view.id}`, { type: "geojson", data: `${location.origin}${view.home}/outline.geojson` });
    add(map, { id: `outline ${view.id}`, type: "fill", source: `outline ${view.id}`, paint: { "fill-color": "transparent", "fill-outline-color": "#1d1d22" } });
  }
  const outlined = views.filter((view) => view.outline).map((view) => view.id);
  map.setFilter("fires", ["!", ["in", ["concat", ["get", "collection"], "/", ["get", "item"]], ["literal", outlined]]]);
  map.moveLayer("fires", map.getLayer("towns") && "towns");
  const classes = new Map(views.flatMap((view) => view.classes).map((each) => [each.title + each.colour, each]));
  byId("legend").replaceChildren(...legendRows({ classes: [...classes.values()] }));
  byId("legend").hidden = !views.length;
}

const askMaps = latest((views) => drawMaps(map.getZoom() >= MAPS_FROM ? views : []), trouble);

function showMaps() {
  if (map.getZoom() < MAPS_FROM) return drawMaps([]);
  askMaps(`/fires/maps?${new URLSearchParams([...new URLSearchParams(location.search), ["view", viewBox()]])}`);
}

// The uppermost fire at a point of the screen.
function fireAt(point) {
  const [found] = map.queryRenderedFeatures(point).filter(({ layer }) => /^(fires$|outline )/.test(layer.id));
  if (found?.layer.id !== "fires") return found && drawn.find(({ id }) => found.layer.id === `outline ${id}`);
  const { title, collection, item } = found.properties;
  return { title, home: `/maps/${encodeURIComponent(collection)}/${encodeURIComponent(item)}` };
}

async function showFires() {
  const places = await addFires(map, location.search);
  const steps = facts.colours.flatMap((colour, at) => [(60 * at) / (facts.colours.length - 1), `#${colour}`]);
  const radius = (most) => ["interpolate", ["linear"], ["sqrt", ["get", "ha"]], 0, most / 5, 200, most];
  const high = ["get", "high_percent"];
  const paint = {
    "circle-radius": ["interpolate", ["linear"], ["zoom"], 2, radius(12), 9, radius(34)],
    "circle-color": ["case", ["==", ["typeof", high], "number"], ["interpolate", ["linear"], high, ...steps], "#8e8e99"],
    "circle-stroke-color": "#26222a",
    "circle-stroke-width": 1,
  };
  add(map, { id: "fires", type: "circle", source: "fires", paint });
  const home = () => fit(map, places, facts.is_year ? 11 : 7.5);
  map.on("home", home);
  map.on("moveend", showMaps);
  hasView ? showMaps() : home();

  map.on("mousemove", ({ point, lngLat }) => {
    const fire = fireAt(point);
    map.getCanvas().style.cursor = fire ? "pointer" : "";
    if (fire) label.setLngLat(lngLat).setDOMContent(element("strong", {}, fire.title)).addTo(map);
    else label.remove();
  });
  map.on("click", ({ point }) => {
    const fire = fireAt(point);
    if (fire) location.href = fire.home;
  });
}

if (map) {
  form.addEventListener("submit", filterByView);
  showFires();
}
