// The map of all fires, over their year's mosaic if there is one.
import { add, addFires, facts, fit, hasView, maplibre, openMap, trouble } from "./base.js";
import { ask, byId, element } from "./page.js";
import { draw, layerOf, legendRows } from "./product.js";

const map = await openMap({});
const form = byId("filters");
const MOSAIC_ZOOM = 10; // From here on, a circle would hide its fire's pixels.

function filterByView() {
  const view = map.getBounds();
  const wrap = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;
  const isWide = view.getEast() - view.getWest() >= 180;
  const [west, east] = isWide ? [-180, 180] : [wrap(view.getWest()), wrap(view.getEast())];
  form.bbox.value = [west, view.getSouth(), east, view.getNorth()].map((edge) => edge.toFixed(4)).join();
  form.action = form.bbox.checked ? `/${location.hash}` : "/";
}

async function showMosaic(view) {
  draw(map, "pixels", layerOf(view, view.layer));
  const found = await ask(`${view.home}/legend/${view.layer}`).catch((error) => trouble(error.message));
  byId("legend").replaceChildren(...(found ? legendRows(found, view.layer) : []));
  byId("legend").hidden = !found;
}

async function showFires() {
  const places = await addFires(map, location.search);
  const steps = facts.colours.flatMap((colour, at) => [(60 * at) / (facts.colours.length - 1), `#${colour}`]);
  const radius = (most) => ["interpolate", ["linear"], ["sqrt", ["get", "ha"]], 0, most / 5, 200, most];
  const high = ["get", "high_percent"];
  const paint = {
    "circle-radius": ["interpolate", ["linear"], ["zoom"], 2, radius(12), 9, radius(34)],
    "circle-color": ["case", ["==", ["typeof", high], "number"], ["interpolate", ["linear"], high, ...steps], "#8e8e99"],
    "circle-opacity": facts.mosaic ? ["step", ["zoom"], 1, MOSAIC_ZOOM - 1, 0] : 1,
    "circle-stroke-color": "#26222a",
    "circle-stroke-width": 1,
  };
  add(map, { id: "fires", type: "circle", source: "fires", paint });
  const home = () => fit(map, places, facts.mosaic ? MOSAIC_ZOOM + 1 : 7.5);
  map.on("home", home);
  if (!hasView) home();

  const label = new maplibre.Popup({ closeButton: false, offset: 12 });
  map.on("mousemove", "fires", ({ features: [fire] }) => {
    map.getCanvas().style.cursor = "pointer";
    label.setLngLat(fire.geometry.coordinates).setDOMContent(element("strong", {}, fire.properties.title)).addTo(map);
  });
  map.on("mouseleave", "fires", () => {
    map.getCanvas().style.cursor = "";
    label.remove();
  });
  map.on("click", "fires", ({ features: [{ properties }] }) => {
    location.href = `/maps/${encodeURIComponent(properties.collection)}/${encodeURIComponent(properties.item)}`;
  });
}

if (map) {
  form.addEventListener("submit", filterByView);
  if (facts.mosaic) showMosaic(facts.mosaic);
  showFires();
}
