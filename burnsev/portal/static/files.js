// The ticks of a list, which the address holds as `picked`, and dropping files. The forms work without it.
import { byId, remember } from "./page.js";

const [form, all] = [byId("chosen"), byId("all")];
const boxes = [...document.querySelectorAll("input[data-mark]")];
const ALL = "all"; // Of every page. The marks beside it are those that were unticked.
let picked = new Set((new URLSearchParams(location.search).get("picked") ?? "").split(".").filter(Boolean));
const count = () => (picked.has(ALL) ? all.dataset.count - picked.size + 1 : picked.size);

function show() {
  for (const box of boxes) box.checked = picked.has(ALL) !== picked.has(box.dataset.mark);
  if (!all) return;
  all.checked = picked.has(ALL) && picked.size === 1;
  all.indeterminate = !all.checked && count() > 0;
  const output = form.querySelector("output");
  output.value = output.dataset.text.replace("{count}", count());
}

function pick(marks) {
  picked = new Set(marks);
  remember("picked", [...picked].join(".") || null);
  show();
}

for (const box of boxes) {
  box.addEventListener("change", () => {
    const others = [...picked].filter((mark) => mark !== box.dataset.mark);
    pick(box.checked === picked.has(ALL) ? others : [...others, box.dataset.mark]);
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
