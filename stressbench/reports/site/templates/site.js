"use strict";

const keyOf = (cell) => cell.dataset.value ?? cell.textContent.trim();

function compareKeys(a, b, direction) {
  if (a === "n/a" || b === "n/a") return (a === "n/a") - (b === "n/a"); // always last
  const difference = Number(a) - Number(b);
  return direction * (Number.isNaN(difference) ? a.localeCompare(b, "en", { numeric: true }) : difference);
}

for (const header of document.querySelectorAll("table.sortable th")) {
  header.addEventListener("click", () => {
    const direction = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = header.closest("table").tBodies[0];
    const key = (row) => keyOf(row.cells[header.cellIndex]);
    body.append(...[...body.rows].sort((a, b) => compareKeys(key(a), key(b), direction)));
  });
}

for (const section of document.querySelectorAll(".filtered")) {
  section.addEventListener("input", () => {
    const words = section.querySelector("input").value.toLowerCase().split(/\s+/);
    const choices = [...section.querySelectorAll("select")].filter((select) => select.value);
    for (const row of section.querySelectorAll("tbody tr")) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !(
        words.every((word) => text.includes(word)) &&
        choices.every((select) => keyOf(row.cells[select.dataset.column]) === select.value)
      );
    }
  });
}

for (const select of document.querySelectorAll("select[data-switch]")) {
  const show = () => {
    for (const map of select.closest("section").querySelectorAll("[data-heat]")) map.hidden = map.dataset.heat !== select.value;
  };
  select.addEventListener("change", show);
  window.addEventListener("pageshow", show); // going back restores the choice, without a change
}
