// A map's classes, under the zones by which they are summed.
import { add, facts, LABEL } from "./base.js";
import { draw, layerOf, openProduct } from "./product.js";

const map = await openProduct();
if (map) draw(map, "pixels", layerOf(facts, "severity"));
if (map && facts.zones) {
  map.addSource("zones", { type: "geojson", data: location.origin + facts.zones });
  add(map, { id: "zones", type: "line", source: "zones", paint: { "line-color": "#1a6bc4", "line-width": 2 } });
  add(map, { id: "zone-names", type: "symbol", source: "zones", filter: ["==", ["geometry-type"], "Point"], ...LABEL });
}
