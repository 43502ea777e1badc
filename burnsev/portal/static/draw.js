// The outline of a run: drawn, from a file, or given for a correction. The form's hidden fields hold all of it.
import { add, addFires, facts, fit, hasView, NOTHING, onPick, openMap } from "./base.js";
import { ask, byId } from "./page.js";
import { draw, layerOf } from "./product.js";

const [form, trouble, hint, several, questions] = ["run", "trouble", "hint", "several", "questions"].map(byId);
const field = (name) => form.elements.namedItem(name);
const parsed = (name) => JSON.parse(field(name).value || "null");
const MOST_MOVABLE = 60; // The corners of a given outline that can still be dragged.
const earlier = [];
let map;

// `corners` are those being drawn. An outline without them was given, and no click changes it.
let state = { outline: parsed("outline"), corners: parsed("drawn") ?? [], fires: parsed("fires") ?? [] };

const isEach = () => state.fires.length > 1 && form.querySelector("[name=split]:checked").value === "each";
const isGiven = () => state.outline && !state.corners.length;

function handles() {
  const rings = isGiven() && state.outline.type === "Polygon" ? state.outline.coordinates : [];
  return rings.length === 1 && rings[0].length <= MOST_MOVABLE && state.fires.length < 2 ? rings[0].slice(0, -1) : state.corners;
}

const polygon = (corners) => (corners.length > 2 ? { type: "Polygon", coordinates: [[...corners, corners[0]]] } : null);
const rounded = (place) => place.wrap().toArray().map((angle) => +angle.toFixed(6));

function store() {
  field("outline").value = state.outline ? JSON.stringify(state.outline) : "";
  field("drawn").value = state.corners.length ? JSON.stringify(state.corners) : "";
  field("fires").value = state.fires.length > 1 ? JSON.stringify(state.fires) : "";
  byId("single").hidden = byId("single").disabled = isEach();
  several.querySelector("ul").hidden = !isEach();
  const shapes = isEach() ? state.fires.filter((fire) => fire.chosen).map((fire) => fire.geometry) : [state.outline];
  const points = handles().map((coordinates) => ({ type: "Point", coordinates }));
  const features = [...points, ...shapes].map((geometry, at) => ({ type: "Feature", properties: { at }, geometry }));
  map?.getSource("drawn").setData({ type: "FeatureCollection", features: features.filter((each) => each.geometry) });
}

function fireRow(fire) {
  const row = several.querySelector("template").content.cloneNode(true);
  row.querySelector("span").textContent = fire.area;
  for (const input of row.querySelectorAll("input")) {
    const [name, kind] = [input.dataset.field, input.type === "checkbox" ? "checked" : "value"];
    input[kind] = fire[name] ?? "";
    input.addEventListener("input", () => ((fire[name] = input[kind]), store()));
  }
  return row;
}

function show() {
  const legend = several.querySelector("legend");
  several.hidden = several.disabled = state.fires.length < 2;
  legend.textContent = legend.dataset.text.replace("{count}", state.fires.length);
  several.querySelector("ul").replaceChildren(...state.fires.map(fireRow));
  store();
}

function change(next) {
  earlier.push(state);
  state = { outline: null, corners: [], fires: [], ...next };
  hint.hidden = true;
  show();
}

function say(box, text) {
  box.textContent = text;
  box.hidden = !text;
}

function goToOutline() {
  if (map && state.outline) fit(map, state.outline.coordinates.flat(state.outline.type === "Polygon" ? 1 : 2), 14);
}

byId("undo").addEventListener("click", () => {
  // After a refusal the steps are forgotten, but the corners are still in their order.
  const corners = state.corners.slice(0, -1);
  if (earlier.length) state = earlier.pop();
  else if (state.corners.length) state = { outline: polygon(corners), corners, fires: [] };
  else if (state.outline) say(hint, hint.dataset.kept);
  show();
});
byId("clear").addEventListener("click", () => (change({}), fillFrom({}), questions.replaceChildren(), (field("file").value = "")));
several.addEventListener("change", store);

// What an earlier file filled in gives way to the next one's. What was typed stays.
function fillFrom(fire) {
  const earlierFile = parsed("from_file") ?? {};
  const names = ["name", "start", "end"].filter((name) => ["", earlierFile[name]].includes(field(name).value));
  for (const name of names) field(name).value = fire[name] ?? "";
  field("from_file").value = JSON.stringify(Object.fromEntries(names.map((name) => [name, field(name).value])));
}

// Where a file can be read in two ways, the run cannot start until the manager has chosen one.
function addQuestion({ name, text, choices }) {
  const select = Object.assign(document.createElement("select"), { name, required: true });
  select.append(new Option(), ...choices.map(([value, label]) => new Option(label, value)));
  const label = Object.assign(document.createElement("label"), { className: "whole", textContent: text });
  label.append(select);
  questions.append(label);
}

async function readFile() {
  const input = field("file");
  if (!input.files.length) return;
  const body = new FormData();
  body.append("csrf", field("csrf").value);
  body.append("file", input.files[0]);
  for (const answer of questions.querySelectorAll("select")) body.append(answer.name, answer.value);
  try {
    if (!input.validity.valid) throw new Error(input.validationMessage);
    const { fires, separate, notes, questions: asked, ...outline } = await ask("/runs/outline", { method: "POST", body });
    (form.querySelector(`[name=split][value=${separate ? "each" : "one"}]`) ?? {}).checked = true;
    fillFrom(fires.length === 1 ? fires[0] : {});
    field("rough").checked = false;
    change({ outline, fires });
    asked.filter(({ name }) => !field(name)).forEach(addQuestion);
    say(trouble, "");
    say(hint, notes.join(" "));
    goToOutline();
  } catch (error) {
    say(trouble, `${input.files[0]?.name}: ${error.message}`);
    say(hint, state.outline ? hint.dataset.earlier : "");
    input.value = "";
    input.setCustomValidity("");
  }
}
field("file").addEventListener("change", () => (questions.replaceChildren(), readFile()));
questions.addEventListener("change", readFile);
// The hidden fields have the file's outline, as it may since have been changed.
form.addEventListener("formdata", ({ formData }) => state.outline && formData.delete("file"));

function dragCorners() {
  const start = (event) => {
    const [{ properties }, corners, wasGiven] = [event.features[0], [...handles()], isGiven()];
    let hasMoved = false;
    const move = ({ lngLat }) => {
      if (!hasMoved) earlier.push(state);
      hasMoved = true;
      corners[properties.at] = rounded(lngLat);
      state = { outline: polygon(corners), corners: wasGiven ? [] : corners, fires: [] };
      store();
    };
    const [moving, end] = event.type === "mousedown" ? ["mousemove", "mouseup"] : ["touchmove", "touchend"];
    event.preventDefault();
    map.on(moving, move);
    document.addEventListener(end, () => map.off(moving, move), { once: true });
  };
  for (const type of ["mousedown", "touchstart"]) map.on(type, "drawn-circle", start);
}

show();
readFile(); // On a slow line, one may have been chosen before this script came.
const opened = await openMap({ doubleClickZoom: false });
if (opened) {
  const places = await addFires(opened, "");
  add(opened, { id: "fires", type: "circle", source: "fires", paint: { "circle-radius": 3, "circle-color": "#8e8e99" } });
  if (facts.scene) draw(opened, "pixels", layerOf(facts.scene, "image_post"));
  opened.addSource("drawn", { type: "geojson", data: NOTHING });
  for (const [type, paint, filter] of [
    ["fill", { "fill-color": "#8c1d2c", "fill-opacity": 0.2 }, ["!=", ["geometry-type"], "Point"]],
    ["line", { "line-color": "#8c1d2c", "line-width": 2 }, true],
    ["circle", { "circle-color": "#fff", "circle-radius": 6, "circle-stroke-width": 2, "circle-stroke-color": "#8c1d2c" }, ["==", ["geometry-type"], "Point"]],
  ]) {
    add(opened, { id: `drawn-${type}`, type, source: "drawn", paint, filter });
  }
  map = opened;
  map.getCanvas().style.cursor = "crosshair";
  const home = () => (state.outline ? goToOutline() : fit(map, places, 9));
  map.on("home", home);
  if (!hasView || state.outline) home();
  store();
  dragCorners();
  onPick(map, (place) => {
    if (isGiven()) return say(hint, hint.dataset.kept);
    if (!state.corners.length) field("rough").checked = true;
    const corners = [...state.corners, rounded(place)];
    change({ outline: polygon(corners), corners });
  });
}
