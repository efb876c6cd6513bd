"use strict";
const PAGE = 100;
const { columns, repairs } = JSON.parse(document.getElementById("data").textContent);
const lines = repairs.map(([row, key, column, old, value, confidence, batch, evidence]) => {
  const cells = [row, key, columns[column], old, value, confidence.toFixed(3), batch, evidence];
  return { cells, text: [row, key, columns[column], old, value, evidence].join("\n").toLowerCase() };
});
const KINDS = ["figure", "", "", "old", "new", "figure", "figure", "evidence"];
const search = document.getElementById("search");
const more = document.getElementById("more");
let shown = PAGE;

function draw() {
  const words = search.value.toLowerCase().split(/\s+/);
  const found = lines.filter((line) => words.every((word) => line.text.includes(word)));
  const rows = found.slice(0, shown).map((line) => {
    const row = document.createElement("tr");
    line.cells.forEach((value, place) => {
      if (value === null) return; // A dataset without a key column.
      // textContent, so that markup in the data stays text.
      Object.assign(row.insertCell(), { textContent: value, className: KINDS[place] });
    });
    return row;
  });
  document.querySelector("#repairs tbody").replaceChildren(...rows);
  const [part, all] = [rows.length, found.length].map((count) => count.toLocaleString("en"));
  document.getElementById("count").textContent = "Showing " + part + " of " + all;
  more.hidden = rows.length === found.length;
}

search.addEventListener("input", () => {
  shown = PAGE;
  draw();
});
more.addEventListener("click", () => {
  shown += PAGE;
  draw();
});
draw();
