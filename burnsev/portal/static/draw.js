// Drawing an outline, or showing the one in a file.
import { addFires, fit, hasView, onPick, openMap } from "./base.js";

const form = document.getElementById("run");
const trouble = document.getElementById("trouble");
const map = await openMap({ doubleClickZoom: false });
let corners = [];

const places = await addFires(map, "");
map.addLayer({ id: "fires", type: "circle", source: "fires", paint: { "circle-radius": 3, "circle-color": "#8e8e99" } });
map.addSource("drawn", { type: "geojson", data: { type: "FeatureCollection", features: [] } });
for (const [type, paint, shape] of [
  ["fill", { "fill-color": "#8c1d2c", "fill-opacity": 0.2 }, ["!=", ["geometry-type"], "Point"]],
  ["line", { "line-color": "#8c1d2c", "line-width": 2 }, true],
  ["circle", { "circle-color": "#fff", "circle-radius": 4, "circle-stroke-width": 2, "circle-stroke-color": "#8c1d2c" }, ["==", ["geometry-type"], "Point"]],
]) {
  map.addLayer({ id: `drawn-${type}`, type, source: "drawn", paint, filter: shape });
}
map.getCanvas().style.cursor = "crosshair";

function show(outline) {
  form.outline.value = outline ? JSON.stringify(outline) : "";
  const shapes = [outline, ...corners.map((coordinates) => ({ type: "Point", coordinates }))].filter(Boolean);
  const features = shapes.map((geometry) => ({ type: "Feature", properties: {}, geometry }));
  map.getSource("drawn").setData({ type: "FeatureCollection", features });
}

function showWhole(outline) {
  corners = [];
  show(outline);
  fit(map, outline.coordinates.flat(outline.type === "Polygon" ? 1 : 2), 14);
}

function redraw(changed) {
  corners = changed;
  form.file.value = "";
  show(corners.length > 2 ? { type: "Polygon", coordinates: [[...corners, corners[0]]] } : null);
}

if (form.outline.value) showWhole(JSON.parse(form.outline.value));
else if (!hasView) fit(map, places, 9);

onPick(map, (place) => {
  if (!corners.length) form.rough.checked = true;
  redraw([...corners, place.wrap().toArray().map((degrees) => +degrees.toFixed(6))]);
});
document.getElementById("undo").addEventListener("click", () => redraw(corners.slice(0, -1)));
document.getElementById("clear").addEventListener("click", () => redraw([]));

form.file.addEventListener("change", async () => {
  if (!form.file.files.length) return;
  const body = new FormData();
  body.append("csrf", form.csrf.value);
  body.append("file", form.file.files[0]);
  const reply = await fetch("/runs/outline", { method: "POST", body });
  const text = await reply.text();
  trouble.hidden = reply.ok;
  if (reply.ok) {
    form.rough.checked = false;
    showWhole(JSON.parse(text));
  } else {
    trouble.textContent = text.startsWith("{") ? JSON.parse(text).description : text;
    redraw([]);
  }
});
