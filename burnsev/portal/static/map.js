// One map. The address holds the view, the layer, the swipe and the chosen pixel.
import { element, facts, hasView, maplibre, onPick, openMap } from "./base.js";

const [chooser, swipe, slider, legend, point] = ["layer", "swipe", "slider", "legend", "point"].map((id) => document.getElementById(id));
const asked = new URLSearchParams(location.search);
const map = await openMap(hasView ? {} : { bounds: facts.bounds, fitBoundsOptions: { padding: 16 } });
const format = (value) => value.toLocaleString(document.documentElement.lang, { maximumFractionDigits: 4 });
const titleOf = (key) => [...chooser.options].find((option) => option.value === key)?.text;
let after; // A promise of the second map, which is made at the first swipe.

function remember(name, value) {
  const address = new URL(location);
  if (value === null) address.searchParams.delete(name);
  else address.searchParams.set(name, value);
  history.replaceState(null, "", address);
}

function addOutline(target) {
  if (!facts.outline) return;
  target.addSource("outline", { type: "geojson", data: `${location.origin}/maps${facts.path}/outline.geojson` });
  target.addLayer({ id: "outline", type: "line", source: "outline", paint: { "line-color": "#1d1d22", "line-width": 1.2 } });
}

function draw(target, key) {
  if (target.getLayer("pixels")) target.removeLayer("pixels").removeSource("pixels");
  const tiles = [`${location.origin}/tiles${facts.path}/${key}/{z}/{x}/{y}.png?${encodeURIComponent(facts.edition)}`];
  target.addSource("pixels", { type: "raster", tiles, maxzoom: 16, ...(facts.bounds[2] <= 180 && { bounds: facts.bounds }) });
  const paint = { "raster-resampling": "nearest", "raster-fade-duration": 0 };
  target.addLayer({ id: "pixels", type: "raster", source: "pixels", paint }, facts.outline ? "outline" : undefined);
}

// Replies may come out of order, and only the last one asked for counts.
function latest(show) {
  let last;
  return async (address, ...rest) => {
    last = address;
    const reply = await fetch(address);
    const found = await reply.json();
    if (!reply.ok) point.replaceChildren(element("p", { className: "error" }, found.description));
    else if (last === address) show(found, ...rest);
  };
}

const showLegend = latest((found, key) => {
  legend.hidden = false;
  if (found.classes) {
    const rows = found.classes.toReversed().map(({ title, colour }) => {
      const swatch = element("i");
      swatch.style.background = `#${colour}`;
      return element("span", {}, swatch, title);
    });
    return legend.replaceChildren(...rows);
  }
  const ramp = element("div", { className: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${found.colours.map((colour) => `#${colour}`)})`;
  const ends = [found.low, (found.low + found.high) / 2, found.high].map((end) => element("span", {}, format(end)));
  const title = swipe?.checked ? key.split("_")[0].toUpperCase() : titleOf(key);
  legend.replaceChildren(title, ramp, element("div", { className: "ends" }, ...ends));
});

const showValues = latest((found, { lng, lat }) => {
  const rows = Object.entries(found).map(([key, { value, title }]) => {
    const cell = element("td", { className: "n" }, title ?? (value === null ? facts.none : format(value)));
    cell.dataset.layer = key;
    return element("tr", {}, element("td", {}, element("abbr", { title: titleOf(key) }, key)), cell);
  });
  point.replaceChildren(element("h2", {}, `${lat.toFixed(5)}, ${lng.toFixed(5)}`), element("table", {}, ...rows));
});

function follow(second) {
  second.resize().jumpTo({ center: map.getCenter(), zoom: map.getZoom() });
}

function slide() {
  const percent = slider.querySelector("input").value;
  document.getElementById("after").style.clipPath = `inset(0 0 0 ${percent}%)`;
  slider.querySelector(".divide").style.left = `${percent}%`;
}

async function show() {
  const key = swipe?.checked ? facts.swipe[0] : chooser.value;
  draw(map, key);
  showLegend(`/maps${facts.path}/legend/${key}`, key);
  if (!swipe) return;
  slider.hidden = document.getElementById("after").hidden = !swipe.checked;
  if (!swipe.checked) return;
  slide();
  after ??= openMap({ container: "after", interactive: false, hash: false }).then((second) => {
    addOutline(second);
    draw(second, facts.swipe[1]);
    map.on("move", () => swipe.checked && second.jumpTo({ center: map.getCenter(), zoom: map.getZoom() }));
    return second;
  });
  follow(await after);
}

addOutline(map);
if (chooser) {
  const marker = new maplibre.Marker({ color: "#1a6bc4", scale: 0.7 });
  const read = (place) => {
    const { lng, lat } = place.wrap();
    const at = [lng.toFixed(6), lat.toFixed(6)];
    marker.setLngLat(place).addTo(map);
    remember("at", at);
    showValues(`/maps${facts.path}/values?lon=${at[0]}&lat=${at[1]}`, { lng, lat });
  };
  const rememberSwipe = () => remember("swipe", swipe?.checked ? slider.querySelector("input").value : null);

  if (titleOf(asked.get("layer"))) chooser.value = asked.get("layer");
  if (swipe && asked.has("swipe")) [swipe.checked, slider.querySelector("input").value] = [true, asked.get("swipe")];
  const [lng, lat] = (asked.get("at") ?? "x").split(",").map(Number);
  if (Math.abs(lng) <= 180 && Math.abs(lat) <= 90) read(new maplibre.LngLat(lng, lat));

  chooser.addEventListener("change", () => {
    if (swipe) swipe.checked = false;
    remember("layer", chooser.value);
    rememberSwipe();
    show();
  });
  swipe?.addEventListener("change", () => (rememberSwipe(), show()));
  slider?.addEventListener("input", slide);
  slider?.addEventListener("change", rememberSwipe);
  onPick(map, read);
  show();
}
