// One map's page. The address holds the view, the layer, the swipe and the chosen pixel.
import { degrees, facts, maplibre, onPick, openMap, trouble } from "./base.js";
import { ask, byId, element, latest, remember, reveal, said } from "./page.js";
import { addOutline, draw, layerOf, legendRows, openProduct } from "./product.js";

const [chooser, swipe, slider, legend, point, opacity] = ["layer", "swipe", "slider", "legend", "point", "opacity"].map(byId);
const asked = new URLSearchParams(location.search);
const titleOf = (key) => [...chooser.options].find((option) => option.value === key)?.text;
const shownKey = () => (swipe?.checked ? facts.swipe[0] : chooser.value);
const hasGaps = () => facts.gaps && !swipe?.checked && !/^(mask|image_)/.test(chooser.value);
const pins = [0, 1].map(() => new maplibre.Marker({ color: "#1a6bc4", scale: 0.7 })); // One for each side of the swipe.
let after; // A promise of the second map, which is made at the first swipe.

function offerLayer() {
  const key = encodeURIComponent(chooser.value);
  const file = `${location.origin}${facts.home}/layers/${key}.tif`;
  if (byId("layer-file")) byId("layer-file").href = file;
  if (!byId("qgis")) return;
  byId("file-address").value = file;
  byId("xyz-address").value = `${location.origin}${facts.tiles}/${key}/{z}/{x}/{y}.png`;
}

if (chooser) {
  if (titleOf(asked.get("layer"))) chooser.value = asked.get("layer");
  chooser.addEventListener("change", () => (remember("layer", chooser.value), offerLayer()));
  offerLayer();
}
const map = await openProduct();

let gaps; // Their legend, once it has come.
const showLegend = latest(
  async (found) => {
    const key = shownKey();
    if (hasGaps()) gaps ??= await ask(`${facts.home}/legend/gaps`).catch(() => undefined);
    if (key !== shownKey()) return;
    const title = swipe?.checked ? key.split("_")[0].toUpperCase() : titleOf(key);
    legend.replaceChildren(...legendRows(found, title), ...(hasGaps() && gaps ? legendRows(gaps) : []));
    legend.hidden = false;
  },
  (cause) => trouble(cause, show),
);

function slide() {
  const percent = slider.querySelector("input").value;
  byId("after").style.clipPath = `inset(0 0 0 ${percent}%)`;
  slider.querySelector(".divide").style.left = `${percent}%`;
}

function fade() {
  for (const id of ["pixels", "gaps"].filter((id) => map.getLayer(id))) {
    map.setPaintProperty(id, "raster-opacity", swipe?.checked ? 1 : opacity.value / 100);
  }
}

async function show() {
  trouble();
  legend.hidden = true;
  legend.replaceChildren();
  draw(map, "pixels", layerOf(facts, shownKey()));
  draw(map, "gaps", hasGaps() && layerOf(facts, "gaps"));
  fade();
  showLegend(`${facts.home}/legend/${encodeURIComponent(shownKey())}`);
  if (!swipe) return;
  slider.hidden = byId("after").hidden = !swipe.checked;
  if (!swipe.checked) return;
  slide();
  const follow = (second) => second.jumpTo({ center: map.getCenter(), zoom: map.getZoom() });
  after ??= openMap({ container: "after", interactive: false, hash: false }).then((second) => {
    addOutline(second);
    if (!point.hidden) pins[1].addTo(second);
    map.on("move", () => swipe.checked && follow(second));
    return second;
  });
  draw(follow((await after).resize()), "pixels", layerOf(facts, facts.swipe[1]));
}

function row([key, { label, text, error }]) {
  const value = element("strong", {}, text);
  value.dataset.layer = key;
  return element("li", {}, `${label}: `, value, ` ${error}`);
}

function readPixels() {
  const body = element("div");
  const close = element("button", { className: "quiet" }, said.close);
  close.onclick = () => (pins.forEach((pin) => pin.remove()), (point.hidden = true), remember("at", null));
  const showValues = latest(
    (found) => {
      const [main, rest] = [true, false].map((wanted) => Object.entries(found).filter(([, { is_main }]) => is_main === wanted));
      const more = element("details", {}, element("summary", {}, facts.more), element("ul", {}, ...rest.map(row)));
      const note = Object.values(found).some(({ error }) => error.startsWith("±")) ? facts.error : "";
      body.replaceChildren(element("ul", {}, ...main.map(row)), element("small", {}, note), rest.length ? more : "");
    },
    (cause) => body.replaceChildren(element("p", { className: "error", role: "alert" }, cause)),
  );
  const read = (place) => {
    const at = place.wrap().toArray().map((angle) => angle.toFixed(6));
    pins[0].setLngLat(place).addTo(map);
    pins[1].setLngLat(place);
    after?.then((second) => pins[1].addTo(second));
    remember("at", at);
    body.replaceChildren(facts.reading);
    point.replaceChildren(element("h2", {}, degrees(place.wrap()), close), body);
    point.hidden = false;
    showValues(`${facts.home}/values?lon=${at[0]}&lat=${at[1]}`);
  };
  const [lng, lat] = (asked.get("at") ?? "x").split(",").map(Number);
  if (Math.abs(lng) <= 180 && Math.abs(lat) <= 90) read(new maplibre.LngLat(lng, lat));
  onPick(map, read);
  map.on("typed", ({ lngLat }) => read(lngLat));
}

if (map && chooser) {
  const rememberSwipe = () => remember("swipe", swipe?.checked ? slider.querySelector("input").value : null);
  if (swipe && asked.has("swipe")) [swipe.checked, slider.querySelector("input").value] = [true, asked.get("swipe")];
  opacity.value = asked.get("opacity") ?? 100;
  chooser.addEventListener("change", () => {
    if (swipe) swipe.checked = false;
    rememberSwipe();
    show();
    reveal(byId("map"));
  });
  opacity.addEventListener("input", fade);
  opacity.addEventListener("change", () => remember("opacity", opacity.value));
  swipe?.addEventListener("change", () => (rememberSwipe(), show(), reveal(byId("map"))));
  slider?.addEventListener("input", slide);
  slider?.addEventListener("change", rememberSwipe);
  readPixels();
  show();
}
