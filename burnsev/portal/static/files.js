// Conveniences for lists and uploads. Their forms work without it.
for (const form of document.querySelectorAll("form[data-confirm]")) {
  form.addEventListener("submit", (event) => confirm(form.dataset.confirm) || event.preventDefault());
}

document.getElementById("all")?.addEventListener("change", ({ target }) => {
  for (const box of document.querySelectorAll("input[form=chosen]")) box.checked = target.checked;
});

const zone = document.querySelector(".drop");
if (zone) {
  const input = zone.querySelector("input");
  const check = () => {
    const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
    input.setCustomValidity(bytes > input.dataset.mostMb * 1e6 ? input.dataset.tooLarge : "");
  };
  input.addEventListener("change", check);
  zone.addEventListener("dragover", (event) => event.preventDefault());
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    input.files = event.dataTransfer.files;
    check();
  });
}
