// Moving a map's class breaks, with a preview. The address holds them, so that a reload loses nothing.
import { add, facts, NOTHING } from "./base.js";
import { ask, byId, element, format, latest, remember } from "./page.js";
import { draw, openProduct, swatch, tilesOf } from "./product.js";

const [form, fitting, trouble, fitted] = ["breaks", "fit", "trouble", "fitted"].map(byId);
const { classes, breaks, basis } = form.elements;
const [table, home] = [form.querySelector("tbody"), `${facts.home}/classes`];
const query = () => new URLSearchParams({ classes: classes.value, breaks: breaks.value });
const numbers = () => [...table.querySelectorAll("input[type=number]")].reverse();
let [map, timer] = [];

function breakRow(value, label, [least, most]) {
  const range = element("input", { type: "range", min: least, max: most, step: 0.005, value, ariaLabel: label, tabIndex: -1 });
  const number = element("input", { type: "number", min: -2, max: 2, step: "any", value, ariaLabel: label, required: true });
  range.addEventListener("input", () => {
    // A slider stops at its neighbours.
    const [all, at] = [numbers().map((each) => +each.value), numbers().indexOf(number)];
    const [low, high] = [(all[at - 1] ?? -Infinity) + 0.005, (all[at + 1] ?? Infinity) - 0.005];
    range.value = number.value = +Math.min(Math.max(+range.value, low), high).toFixed(4);
    moved();
  });
  number.addEventListener("input", () => ((range.value = number.value), moved()));
  return element("tr", { className: "break" }, element("td", { colSpan: 3 }, element("div", {}, range, number)));
}

function layOut(found) {
  const span = [Math.min(-0.3, found.breaks[0]), Math.max(1.3, found.breaks.at(-1))];
  const rows = found.classes.flatMap((each, at) => {
    const cells = [element("td", {}, swatch(each.colour), each.title), ...[0, 1].map(() => element("td", { className: "n" }))];
    const label = table.dataset.break.replace("{low}", each.title).replace("{high}", found.classes[at + 1]?.title);
    return [element("tr", { className: "class" }, ...cells), ...(at < found.breaks.length ? [breakRow(found.breaks[at], `${label}, ${found.index}`, span)] : [])];
  });
  table.replaceChildren(...rows.reverse());
}

const drawPreview = () => map && draw(map, "pixels", tilesOf(facts, `${home}/tiles`, `&${query()}`));

const preview = latest(
  (found) => {
    trouble.hidden = true;
    if (!table.children.length) layOut(found);
    [...table.querySelectorAll(".class")].reverse().forEach(({ cells }, at) => {
      cells[1].textContent = format(found.classes[at].ha, 1);
      cells[2].textContent = `${format(found.classes[at].percent, 1)} %`;
    });
    drawPreview();
  },
  (cause) => {
    [trouble.textContent, trouble.hidden] = [cause, false];
    for (const cell of table.querySelectorAll(".class .n")) cell.textContent = "";
    if (map) draw(map, "pixels", null);
  },
);

function refresh() {
  for (const field of [classes, breaks, basis]) remember(field.name, field.value || null);
  preview(`${home}/areas?${query()}`);
}

function moved() {
  breaks.value = numbers().map((each) => each.value || "x").join();
  clearTimeout(timer);
  timer = setTimeout(refresh, 120);
}

function startAgain(fittedTo = "") {
  [breaks.value, basis.value] = ["", fittedTo];
  table.replaceChildren();
  refresh();
}

classes.addEventListener("change", () => startAgain());
byId("reset").addEventListener("click", () => ((classes.selectedIndex = 0), startAgain()));

const column = fitting.elements.column;
fitting.elements.points.addEventListener("change", () => (column.replaceChildren(), (column.parentNode.hidden = true)));
fitting.addEventListener("submit", async (event) => {
  event.preventDefault();
  fitted.replaceChildren(element("progress"));
  const body = new FormData(fitting);
  body.append("classes", classes.value);
  try {
    const found = await ask(fitting.action, { method: "POST", body });
    column.replaceChildren(new Option(), ...found.columns.map((name) => new Option(name, name)));
    [column.value, column.parentNode.hidden] = [found.column, false];
    fitted.replaceChildren(...found.notes.map((note, at) => element("p", { className: at || !found.classes ? "warning" : "notice" }, note)));
    if (!found.classes) return;
    classes.add(new Option(table.dataset.fitted, found.classes, false, true));
    startAgain(found.basis);
    const features = found.points.map(([x, y, colour]) => ({ type: "Feature", properties: { colour: `#${colour}` }, geometry: { type: "Point", coordinates: [x, y] } }));
    map?.getSource("points").setData({ type: "FeatureCollection", features });
  } catch (error) {
    fitted.replaceChildren(element("p", { className: "error", role: "alert" }, error.message));
  }
});

refresh();
map = await openProduct();
if (map) {
  map.addSource("points", { type: "geojson", data: NOTHING });
  const paint = { "circle-color": ["get", "colour"], "circle-radius": 5, "circle-stroke-color": "#fff", "circle-stroke-width": 2 };
  add(map, { id: "points", type: "circle", source: "points", paint });
  if (trouble.hidden) drawPreview();
}
