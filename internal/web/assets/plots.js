// The plots of a report. The service draws them; they are fetched, since an image's own request would carry no key.

import { download, get, getBlob, withQuery } from "./api.js";
import { field, fill, h, problem, select } from "./dom.js";

const halfWidth = ["qq", "acf"];
const ahead = ["forecast", "responses"];
/** The number of panels sets the height of these. */
const panelled = ["parts", "responses"];

/** Marks a label as a time, since the service takes a bare number for a row. */
const time = (label) => label.trim() && `time:${label.trim()}`;

/** Returns a figure, and the function that draws it for a choice of column, state, shock and range. */
function figureOf(fit, plot, signal) {
  const frame = h("div.frame.loading");
  let [query, turn] = [{}, 0];
  const path = (format, more) => withQuery(`fits/${fit.id}/plots/${plot.name}.${format}`, { ...query, ...more });
  const save = (format) => h("button.link", {
    type: "button",
    onclick: () => download(path(format), `${plot.name}.${format}`).catch((error) => fill(frame, problem(error))),
  }, format.toUpperCase());
  const element = h(halfWidth.includes(plot.name) ? "figure.card.half" : "figure.card", { "data-plot": plot.name },
    frame, h("figcaption", h("span", plot.description), h("span.saves", save("svg"), save("png"))));

  async function draw({ column, state, series, shock, units, from, to, horizon }) {
    const wanted = { column: plot.columns && column, state: plot.states && state, series: plot.series && series, shock: plot.shocks && shock, units: plot.name === "forecast" ? units : undefined,
      ...(ahead.includes(plot.name) ? { horizon } : { from: time(from), to: time(to) }) };
    if (turn > 0 && JSON.stringify(wanted) === JSON.stringify(query)) return;
    query = wanted;
    const mine = ++turn;
    frame.classList.add("loading");
    const image = h("img", { alt: plot.description });
    let content = image;
    try {
      image.src = URL.createObjectURL(await getBlob(path("svg", { width: Math.min(2400, Math.max(320, frame.clientWidth)), height: panelled.includes(plot.name) || plot.series ? undefined : 300 }), signal));
      signal.addEventListener("abort", () => URL.revokeObjectURL(image.src));
      await image.decode();
    } catch (error) {
      content = problem(error);
    }
    if (mine === turn) fill(frame, content).classList.remove("loading");
  }
  return { element, draw };
}

const usualSeries = 4;

/** Returns the control that lists the series drawn, where one can be removed, and another added by its name. */
function seriesPicker(names, first, onPick) {
  let chosen = first;
  const list = h("span.picked");
  const pick = (next) => {
    chosen = next;
    show();
    onPick(chosen);
  };
  const show = () => fill(list, chosen.map((name) => h("button", {
    type: "button", title: "Remove this series from the plots", disabled: chosen.length === 1, onclick: () => pick(chosen.filter((other) => other !== name)),
  }, `${name} ×`)));
  const input = h("input", { placeholder: "add by name", "aria-label": "Add a series", onchange: (event) => {
    event.stopPropagation();
    const name = input.value.trim();
    input.value = "";
    if (name && !chosen.includes(name)) pick([...chosen, name]);
  } });
  input.setAttribute("list", "series-names");
  show();
  return h("div.series", field("Series", input), list, h("datalist", { id: "series-names" }, names.map((name) => h("option", { value: name }))));
}

/** Fills an element that is already on the page with the plots of a fit. */
export async function showPlots(root, fit, signal) {
  const { items } = await get(`fits/${fit.id}/plots`, signal);
  const figures = items.map((plot) => figureOf(fit, plot, signal));
  const chooser = (label, name, choices) => choices?.length > 1 && field(label, select(choices, { name }));
  const names = items.find((plot) => plot.series)?.series;
  let picked = names?.slice(0, usualSeries);
  const { transform, demean, scale } = fit.request.data ?? {};
  // Two at a time, from the top, so that a large fit neither holds up the server nor the first plots.
  async function redraw() {
    const queue = figures.values();
    const work = async () => {
      for (const { draw } of queue) await draw({ ...Object.fromEntries(new FormData(form)), series: picked });
    };
    await Promise.all([work(), work()]);
  }
  const form = h("form.toolbar", { onchange: redraw, onsubmit: (event) => event.preventDefault() },
    names && seriesPicker(names, picked, (chosen) => {
      picked = chosen;
      redraw();
    }),
    chooser("Column", "column", items.find((plot) => plot.columns)?.columns),
    chooser("State", "state", items.find((plot) => plot.states)?.states),
    chooser("Shock", "shock", items.find((plot) => plot.shocks)?.shocks),
    field("From", h("input", { name: "from", placeholder: "the start" })),
    field("To", h("input", { name: "to", placeholder: "the end" })),
    field("Rows ahead", h("input", { name: "horizon", type: "number", min: 1, max: 1000, placeholder: "automatic" })),
    Boolean(transform || demean || scale) && chooser("Forecast in", "units", [["", "Model units"], ["original", "Original units"]]));
  fill(root, h("div.split", h("h2", "Plots"), form), h("div.figures", figures.map(({ element }) => element)));
  await redraw();
}
