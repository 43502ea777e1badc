// The question before roles are saved, which names each change.
import { byId } from "./page.js";

const form = byId("roles");
form.addEventListener("submit", () => {
  const changed = [...form.elements].filter((field) => field.dataset.was && field.value !== field.dataset.was);
  const lines = changed.map((role) => `${role.dataset.email}: ${role.querySelector(`[value=${role.dataset.was}]`).text} → ${role.selectedOptions[0].text}`);
  const warning = changed.some((role) => "own" in role.dataset) ? [form.dataset.own] : [];
  form.dataset.confirm = changed.length ? [form.dataset.question, ...lines, ...warning].join("\n") : "";
});
