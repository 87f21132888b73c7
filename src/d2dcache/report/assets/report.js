"use strict";
// The table of devices. Labels only ever reach the page through textContent.
const PAGE = 25;
const data = JSON.parse(document.getElementById("data").textContent);
const terms = data.terms.map((term) => term.split(" ").map(Number));
const devices = data.rows.map((row, place) => {
  const [term, ...files] = row.split(" ");
  const cells = [data.ids[place], files.map((file) => data.files[file]).join(", "), ...terms[term]];
  return { cells, text: `${cells[0]}\n${cells[1]}`.toLowerCase() };
});
const [table, search, count, more] = ["devices", "search", "count", "more"].map((id) =>
  document.getElementById(id),
);
const headings = [...table.tHead.rows[0].cells];
const natural = new Intl.Collator("en", { numeric: true }).compare;
let limit = PAGE;

function draw() {
  const wanted = search.value.trim().toLowerCase();
  const found = devices.filter((device) => device.text.includes(wanted));
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const device of found.slice(0, limit)) {
    const row = body.insertRow();
    for (const value of device.cells) {
      const cell = row.insertCell();
      cell.textContent = value;
      cell.className = typeof value === "number" ? "number" : "";
    }
  }
  count.textContent = `${body.rows.length} of ${found.length.toLocaleString("en")} shown`;
  more.hidden = found.length <= limit;
}

headings.forEach((heading, column) =>
  heading.addEventListener("click", () => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    const compare = column < 2 ? natural : (a, b) => a - b;
    headings.forEach((other) => (other.ariaSort = null));
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    devices.sort((a, b) => sign * compare(a.cells[column], b.cells[column]));
    draw();
  }),
);
search.addEventListener("input", () => {
  limit = PAGE;
  draw();
});
more.addEventListener("click", () => {
  limit *= 4;
  draw();
});
draw();
