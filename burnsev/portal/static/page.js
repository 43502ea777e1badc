// What every page shares: its forms, its place, and asking the portal. Text never goes in as HTML.
export const said = JSON.parse(document.body.dataset.said);
export const byId = (id) => document.getElementById(id);
export const format = (value, digits, least = digits) =>
  value.toLocaleString(document.documentElement.lang.replace(/^pt$/, "pt-PT"), { minimumFractionDigits: least, maximumFractionDigits: digits });

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// On a phone the map and the panel are stacked, so what an action changed may be off the screen.
export function reveal(part) {
  if (matchMedia("(max-width: 760px)").matches) part?.scrollIntoView({ block: "start" });
}

// Gives the portal's JSON, or throws an Error whose message can be shown.
export async function ask(address, options) {
  const reply = await fetch(address, options).catch(() => null);
  const found = await reply?.json().catch(() => null);
  if (reply?.ok && found) return found;
  throw new Error(found?.description ?? said.offline);
}

// Replies may come out of order, and only the last one asked for counts.
export function latest(show, fail) {
  let last;
  return async (address, options) => {
    const own = (last = {});
    const [found, error] = await ask(address, options).then((value) => [value], (cause) => [null, cause]);
    if (own === last) error ? fail(error.message) : show(found);
  };
}

// Keeps a part of the view in the address. Null takes it out.
export function remember(name, value) {
  const address = new URL(location);
  if (value === null) address.searchParams.delete(name);
  else address.searchParams.set(name, value);
  history.replaceState(null, "", address);
}

// A browser may forbid it, and the page must still work.
export function session(name, value) {
  try {
    if (value === undefined) return JSON.parse(sessionStorage.getItem(name));
    sessionStorage.setItem(name, JSON.stringify(value));
  } catch {}
  return null;
}

// A refused form's page takes its own address, so that a reload does not send the form again.
const { refused, signing } = document.body.dataset;
if (refused) history.replaceState(null, "", refused + location.hash);

// What was typed outlives a change of language, and a sign-in on the way.
const fields = () =>
  [...document.querySelectorAll("main :is(input, select)[name]")]
    .filter((field) => !/^(password|file)$/.test(field.type) && !/^(csrf|once|seen|edition|was-\d+)$/.test(field.name) && !field.dataset.mark && field.id !== "all")
    .map((field) => [`${field.form?.getAttribute("action")?.split("?")[0]} ${field.name} ${field.type === "radio" && field.value}`, field]);
const valueOf = (field) => (/checkbox|radio/.test(field.type) ? "checked" : "value");

// A role that was left alone is not kept, since somebody else may change it meanwhile.
const isOwn = ([, field]) => field.value !== field.dataset.was;

function keepDraft(isWanted) {
  if (signing !== undefined && !isWanted) return;
  const values = Object.fromEntries(fields().filter(isOwn).map(([key, field]) => [key, field[valueOf(field)]]));
  session(signing === undefined ? "draft" : "signing", { path: location.pathname, values, isWanted });
}

for (const name of ["draft", "signing"]) {
  const draft = session(name);
  if (!draft) continue;
  if (name === "draft" && signing !== undefined) {
    session(name, { ...draft, isWanted: true });
    continue;
  }
  if (draft.path === location.pathname && (draft.isWanted || refused)) {
    for (const [key, field] of fields()) if (key in draft.values) field[valueOf(field)] = draft.values[key];
  }
  session(name, null);
}

// These links lead back to the view as it is now, and not as it was when the page came.
function aim({ target, type }) {
  const link = target.closest?.("a[data-language], a[data-returns], a[data-page]");
  if (!link) return;
  const [here, { language, page }] = [new URL(location), link.dataset];
  here.searchParams.delete("lang");
  if (language) here.searchParams.set("lang", language);
  if (page) here.searchParams.set("page", page);
  link.href = language || page ? here : `/login?${new URLSearchParams({ next: here.pathname + here.search + here.hash })}`;
  if (type === "click" && !page) keepDraft(true);
}
for (const type of ["pointerdown", "focusin", "click"]) document.addEventListener(type, aim);

const sent = new Set();
addEventListener("pageshow", () => sent.clear());
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.defaultPrevented || form.getAttribute("method") !== "post") return;
  const question = event.submitter?.dataset.confirm ?? form.dataset.confirm;
  if (sent.has(form) || (question && !confirm(question))) return event.preventDefault();
  sent.add(form);
  setTimeout(() => sent.delete(form), 5000);
  keepDraft(false);
});

for (const input of document.querySelectorAll("input[data-most-mb]")) {
  input.addEventListener("change", () => {
    const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
    input.setCustomValidity(bytes > input.dataset.mostMb * 1e6 ? input.dataset.tooLarge : "");
  });
}

for (const button of document.querySelectorAll("[data-copy]")) {
  const label = button.textContent;
  button.addEventListener("click", async () => {
    const source = document.querySelector(button.dataset.copy);
    if (source.select) source.select();
    else getSelection().selectAllChildren(source);
    // Without HTTPS there is no clipboard, and the text is left selected.
    const isCopied = await navigator.clipboard?.writeText(source.value ?? source.textContent).then(() => true, () => false);
    if (isCopied || document.execCommand("copy")) button.textContent = said.copied;
    setTimeout(() => (button.textContent = label), 2000);
  });
}
