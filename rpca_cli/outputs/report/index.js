// Sorts and filters all rows, and builds only one page of them.
const PAGE = 100;
const [filter, eventful, previous, next, range, data] =
  ["filter", "eventful", "previous", "next", "range", "rows"].map(id => document.getElementById(id));
const rows = JSON.parse(data.textContent);
const headers = [...document.querySelectorAll("th[data-column]")];
const NUMBERS = ["events", "frames", "seconds"];
const naturally = new Intl.Collator(undefined, { numeric: true }).compare;
let column, descending, page = 0;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function line(row) {
  const linked = content => row.link ? element("a", { href: row.link }, content) : content;
  const picture = row.picture ? linked(element("img", { src: row.picture, loading: "lazy", alt: "" })) : "";
  const cells = headers.map(({ dataset: { column } }) => {
    const text = column === "seconds" ? row.seconds?.toFixed(1) ?? "" : String(row[column] ?? "");
    return element("td", { className: column }, column === "input" ? linked(text) : text);
  });
  return element("tr", { className: row.events ? "eventful" : row.status }, element("td", {}, picture), ...cells);
}

function show() {
  const sought = filter.value.toLowerCase();
  const shown = rows.filter(row => (row.events || !eventful.checked)
    && `${row.input} ${row.status} ${row.message}`.toLowerCase().includes(sought));
  const first = page * PAGE, end = Math.min(first + PAGE, shown.length);
  document.querySelector("tbody").replaceChildren(...shown.slice(first, end).map(line));
  range.textContent = shown.length ? `${first + 1}–${end} of ${shown.length}` : "None";
  previous.disabled = !page;
  next.disabled = end >= shown.length;
}

function sortBy(chosen) {
  descending = chosen === column ? !descending : NUMBERS.includes(chosen);
  column = chosen;
  const compare = NUMBERS.includes(column) ? (a, b) => (a ?? -1) - (b ?? -1) : naturally;
  rows.sort((a, b) => (descending ? -1 : 1) * compare(a[column], b[column]));
  for (const header of headers) {
    header.ariaSort = header.dataset.column !== column ? null : descending ? "descending" : "ascending";
  }
  turnTo(0);
}

function turnTo(wanted) {
  page = wanted;
  show();
}

headers.forEach(header => header.addEventListener("click", () => sortBy(header.dataset.column)));
[filter, eventful].forEach(control => control.addEventListener("input", () => turnTo(0)));
previous.addEventListener("click", () => turnTo(page - 1));
next.addEventListener("click", () => turnTo(page + 1));
// Of those without events, failures come first.
rows.sort((a, b) => (b.status === "failed") - (a.status === "failed"));
rows.sort((a, b) => (b.events ?? 0) - (a.events ?? 0));
[column, descending] = ["events", true];
headers.find(header => header.dataset.column === column).ariaSort = "descending";
show();
