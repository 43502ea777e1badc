// The ticks of a list, which the address holds as `picked`, and dropping files. The forms work without it.
import { byId, remember } from "./page.js";

const [form, all] = [byId("chosen"), byId("all")];
const boxes = [...document.querySelectorAll("input[data-mark]")];
const ALL = "all"; // Of every page. Otherwise the marks, with those of other pages among them.
let picked = new Set((new URLSearchParams(location.search).get("picked") ?? "").split(".").filter(Boolean));

function show() {
  for (const box of boxes) box.checked = picked.has(ALL) || picked.has(box.dataset.mark);
  if (!all) return;
  all.checked = picked.has(ALL);
  const output = form.querySelector("output");
  output.value = output.dataset.text.replace("{count}", all.checked ? all.dataset.count : picked.size);
}

function pick(marks) {
  picked = new Set(marks);
  remember("picked", [...picked].join(".") || null);
  show();
}

for (const box of boxes) {
  box.addEventListener("change", () => {
    const elsewhere = [...picked].filter((mark) => mark !== ALL && !boxes.some((each) => each.dataset.mark === mark));
    pick([...elsewhere, ...boxes.filter((each) => each.checked).map((each) => each.dataset.mark)]);
  });
}
all?.addEventListener("change", () => pick(all.checked ? [ALL] : []));
if (all) {
  form.addEventListener("formdata", ({ formData }) => {
    formData.delete("file");
    if (picked.size) formData.set("product", all.value);
    if (picked.size && !all.checked) formData.set("picked", [...picked].join("."));
  });
}
show();

const zone = document.querySelector(".drop");
zone?.addEventListener("dragover", (event) => event.preventDefault());
zone?.addEventListener("drop", (event) => {
  event.preventDefault();
  Object.assign(zone.querySelector("input"), { files: event.dataTransfer.files }).dispatchEvent(new Event("change"));
});
