// The map of all fires.
import { addFires, element, facts, fit, hasView, maplibre, openMap } from "./base.js";

const map = await openMap({});
const form = document.getElementById("filters");

form.addEventListener("submit", () => {
  const view = map.getBounds();
  const wrap = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;
  const isWide = view.getEast() - view.getWest() >= 180;
  const [west, east] = isWide ? [-180, 180] : [wrap(view.getWest()), wrap(view.getEast())];
  form.bbox.value = [west, view.getSouth(), east, view.getNorth()].map((edge) => edge.toFixed(4)).join();
  form.action = form.bbox.checked ? `/${location.hash}` : "/";
});

const places = await addFires(map, location.search);
const steps = facts.colours.flatMap((colour, at) => [(0.6 * at) / (facts.colours.length - 1), `#${colour}`]);
const radius = (most) => ["interpolate", ["linear"], ["sqrt", ["get", "ha"]], 0, most / 5, 200, most];
map.addLayer({
  id: "fires",
  type: "circle",
  source: "fires",
  paint: {
    "circle-radius": ["interpolate", ["linear"], ["zoom"], 2, radius(12), 9, radius(34)],
    "circle-color": ["case", ["==", ["typeof", ["get", "high"]], "number"], ["interpolate", ["linear"], ["get", "high"], ...steps], "#8e8e99"],
    "circle-stroke-color": "#26222a",
    "circle-stroke-width": 1,
  },
});
if (!hasView) fit(map, places, 7.5);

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
