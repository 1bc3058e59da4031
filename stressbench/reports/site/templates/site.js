"use strict";

const keyOf = (cell) => cell.dataset.value ?? cell.textContent.trim();

// Going back restores what was typed or chosen without an event, at times just after "pageshow".
const onShow = (update) => window.addEventListener("pageshow", () => setTimeout(update));

function compareKeys(a, b, direction) {
  if (a === "n/a" || b === "n/a") return (a === "n/a") - (b === "n/a"); // always last
  const difference = Number(a) - Number(b);
  return direction * (Number.isNaN(difference) ? a.localeCompare(b, "en", { numeric: true }) : difference);
}

// A first click puts the best on top: the highest number, unless the column says otherwise.
function nextDirection(header, keys) {
  if (header.hasAttribute("aria-sort")) return header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const isNumeric = keys.every((key) => key === "n/a" || !Number.isNaN(Number(key)));
  return isNumeric && !header.hasAttribute("data-lowest-first") ? -1 : 1;
}

for (const header of document.querySelectorAll("table.sortable th")) {
  header.addEventListener("click", () => {
    const body = header.closest("table").tBodies[0];
    const key = (row) => keyOf(row.cells[header.cellIndex]);
    const direction = nextDirection(header, [...body.rows].map(key));
    for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    body.append(...[...body.rows].sort((a, b) => compareKeys(key(a), key(b), direction)));
  });
}

for (const section of document.querySelectorAll(".filtered")) {
  const filter = () => {
    const words = section.querySelector("input").value.toLowerCase().split(/\s+/);
    const choices = [...section.querySelectorAll("select")].filter((select) => select.value);
    for (const row of section.querySelectorAll("tbody tr")) {
      const text = [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase();
      row.hidden = !(
        words.every((word) => text.includes(word)) &&
        choices.every((select) => keyOf(row.cells[select.dataset.column]) === select.value)
      );
    }
  };
  section.addEventListener("input", filter);
  onShow(filter);
}

// The browser does not know that the sticky first column can cover a link that has the focus.
for (const table of document.querySelectorAll(".by-dataset")) {
  table.addEventListener("focusin", ({ target }) => {
    const sticky = target.closest("tr").cells[0];
    if (sticky.contains(target)) return;
    target.scrollIntoView({ block: "nearest", inline: "nearest" });
    const covered = sticky.getBoundingClientRect().right - target.closest("td, th").getBoundingClientRect().left;
    if (covered > 0) table.parentElement.scrollLeft -= covered;
  });
}

for (const select of document.querySelectorAll("select[data-switch]")) {
  const show = () => {
    for (const map of select.closest("section").querySelectorAll("[data-heat]")) map.hidden = map.dataset.heat !== select.value;
  };
  select.addEventListener("change", show);
  onShow(show);
}
