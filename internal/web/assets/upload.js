// The first page, and the account of how a file was read.

import { get, post, withQuery } from "./api.js";
import { badge, card, count, field, figure, fill, h, moment, problem, select, sentence, table } from "./dom.js";
import { fitTable } from "./fits.js";
import { warningList } from "./warnings.js";

/** The last upload, kept so that it can be read again with other options. */
let last = {};

export const decimalChoices = [[".", "Point: 1,234.5"], [",", "Comma: 1.234,5"]];
export const dateOrderChoices = [["dmy", "Day first: 31/01/2024"], ["mdy", "Month first: 01/31/2024"], ["ymd", "Year first: 24/01/31"]];

async function upload(file, options, status) {
  fill(status, h("p.quiet", { role: "status" }, `Reading ${file.name}…`));
  try {
    const { id } = await post(withQuery("datasets", { name: file.name.slice(0, 80), ...options }), file);
    last = { id, file, options };
    location.hash = `#/datasets/${id}`;
  } catch (error) {
    fill(status, problem(error), !status.closest("form") && error.status === 422 && readingForm(file, options));
  }
}

/** Returns the options for reading a file, with a button that uploads it again. */
function readingForm(file, options) {
  const found = ["", "Find out"];
  const status = h("div");
  const onsubmit = (event) => {
    event.preventDefault();
    upload(file, Object.fromEntries(new FormData(form)), status);
  };
  const form = h("form", { onsubmit },
    h("div.fields",
      field("Separator", select([found, [",", "Comma"], [";", "Semicolon"], ["tab", "Tab"], ["|", "Bar"], ["space", "Spaces"], ["none", "None: one column"]], { name: "separator" })),
      field("Decimal mark", select([found, ...decimalChoices], { name: "decimal" })),
      field("Dates", select([found, ...dateOrderChoices], { name: "date_order" })),
      field("Line of the header", h("input", { name: "header_row", type: "number", min: 0 }), "0 when there is none."),
      field("Encoding", h("input", { name: "encoding" }), "Such as windows-1251."),
      field("Sheet", h("input", { name: "sheet" })),
      field("Missing values", h("input", { name: "missing" }), "Further marks, such as -999.")),
    h("button", "Read again"), status);
  for (const [name, value] of Object.entries(options)) form.elements[name].value = value;
  return form;
}

async function simulate(status) {
  try {
    const model = { family: "poisson", y: "cases" };
    const { columns } = await post("simulations", { model, parameters: { mu: 2, phi: 0.92, sigma: 0.25 }, n: 200, seed: 1 });
    const { id } = await post("datasets", { name: "Simulated counts", columns: { cases: columns.cases } });
    location.hash = `#/datasets/${id}`;
  } catch (error) {
    fill(status, problem(error));
  }
}

export async function homeView(root, { signal }) {
  const [fits, datasets] = await Promise.all([get("fits?limit=8", signal), get("datasets?limit=8", signal)]);
  const status = h("div");
  const take = (file) => file && upload(file, {}, status);
  const onchange = ({ target }) => {
    take(target.files[0]);
    target.value = "";
  };
  const zone = h("label.drop", {
    ondragover: () => zone.classList.add("over"),
    ondragleave: () => zone.classList.remove("over"),
    ondrop: ({ dataTransfer }) => {
      zone.classList.remove("over");
      take(dataTransfer.files[0]);
    },
  },
  h("input", { type: "file", onchange }),
  h("strong", "Drop a file here, or choose one"),
  h("span.quiet", "CSV or Excel, just as you downloaded or saved it"));
  fill(root,
    h("div.title", h("h1", "Find the hidden state behind a series"),
      h("p.quiet", "Volatility, intensities, trends and regimes, by exact maximum likelihood and with nothing to tune.")),
    card(null, zone, status,
      h("p.quiet.centred", "No file at hand? ", h("button.link", { type: "button", onclick: () => simulate(status) }, "Try simulated counts"))),
    fits.items.length > 0 && card("Recent fits", fitTable(fits.items), fits.next_cursor && h("p", h("a", { href: "#/fits" }, "All fits"))),
    datasets.items.length > 0 && card("Recent data", table(["Name", ">Rows", ">Columns", "Uploaded"], datasets.items.map((d) =>
      [h("a", { href: `#/datasets/${d.id}` }, d.name || "Unnamed"), d.rows.toLocaleString("en"), d.columns.length, moment(d.created_at)]))));
}

const separators = { ",": "commas", ";": "semicolons", "|": "bars", tab: "tabs", space: "spaces" };

const layouts = { rows: "a series in each row", grid: "a grid of years", side_by_side: "series side by side" };

/** Returns the series that a layout offers, with the other names that they answer to. */
function seriesList(series) {
  const shown = series.slice(0, 6);
  const name = (text) => h("span.name", { title: text }, text);
  return h("div.series", h("h3", `${series.length.toLocaleString("en")} series`),
    table(["Name", "Also answers to", "Times", ">Least", ">Greatest", ">Missing"], shown.map((s) =>
      [name(s.name), name((s.labels ?? []).join(" · ")), name(s.time ?? ""), figure(s.min), figure(s.max), s.missing])),
    shown.length < series.length && h("p.quiet", `Only the first ${shown.length} are shown here; choose any in the form below.`));
}

/** Returns the card that says how a data set was read, with its first and last values. */
export function readingCard({ id, rows, columns, series, reading, warnings }) {
  const shown = columns.slice(0, 40);
  const facts = [
    count(rows, "row"), count(columns.length, "column"), reading.format?.toUpperCase(), reading.compression,
    reading.sheet && `sheet ${reading.sheet}`, reading.encoding?.toUpperCase(),
    separators[reading.separator] && `separated by ${separators[reading.separator]}`,
    reading.decimal && `decimal ${reading.decimal === "," ? "comma" : "point"}`,
    { dmy: "day first", mdy: "month first", ymd: "year first" }[reading.date_order],
    reading.header_row > 1 && `header on line ${reading.header_row}`,
    layouts[reading.layout],
  ];
  const kind = (c) => (c.unit && c.unit !== "number" ? c.unit : c.kind) + (c.missing ? `, ${c.missing} missing` : "");
  const head = columns[0].head.map((_, row) => shown.map((c) => c.head[row]));
  const body = [...head, rows > head.length + 1 && shown.map(() => "⋮"), rows > head.length && shown.map((c) => c.last)].filter(Boolean);
  const preview = table(shown.map((c) => [h("span.name", { title: c.name }, c.name), h("small", kind(c))]), body);
  preview.classList.add("preview");
  return card("How it was read",
    h("p.badges", facts.filter(Boolean).map((fact) => badge(fact))),
    warningList(warnings),
    preview,
    shown.length < columns.length && h("p.quiet", `Only the first ${shown.length} columns are shown.`),
    series && seriesList(series),
    reading.notes && h("ul.quiet", reading.notes.slice(0, 20).map((note) => h("li", sentence(note)))),
    last.id === id && h("details", h("summary", "Read it differently"), readingForm(last.file, last.options)));
}
