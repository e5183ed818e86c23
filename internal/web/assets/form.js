// The form that describes a fit. A family's fields come from GET /models, so a new family needs no change here.

import { curl, get, post } from "./api.js";
import * as controls from "./controls.js";
import { card, command, field, fill, h, problem, select } from "./dom.js";
import { dateOrderChoices, decimalChoices, readingCard } from "./upload.js";

const labels = { y: "Observed (y)", ar: "AR order", arima: "ARIMA", seasonal_arima: "Seasonal ARIMA" };

const labelOf = (name) => labels[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

/** Returns what a model may name: the series that lie across the file's columns, and then those columns. */
function choosable({ columns, series = [] }) {
  const own = new Set(columns.map((c) => c.name));
  return [...series.filter((s) => !own.has(s.name)), ...columns];
}

function optionControl({ name, type, description, required, choices, default: usual }, columns) {
  const label = labelOf(name);
  // An observation is a number, but a sender or a receiver may be a name.
  const names = columns.filter((c) => c.kind !== "text" || (required && name !== "y")).filter((c) => c.kind !== "time" || c.unit === "year").map((c) => c.name);
  // In a list of covariates, a text column is a factor.
  if (name.endsWith("covariates")) return controls.terms(label, columns.filter((c) => c.kind === "text" || names.includes(c.name)).map((c) => c.name), description);
  switch (type) {
    case "column": return controls.choice(label, [["", required ? "Choose a column" : "None"], ...names], description);
    case "columns": return controls.several(label, names, description);
    case "names": return controls.names(label, description);
    case "formulas": return controls.formulas(label, description);
    case "choice": return controls.choice(label, usual ? choices : [["", "Default"], ...choices], description, usual);
    case "choices": return controls.several(label, choices, description, [usual ?? []].flat());
    case "boolean": return controls.flag(label, description, usual);
    case "integer": case "number": return controls.number(label, description, usual);
    case "numbers": return controls.numbers(label, description);
    default: return controls.json(label, description);
  }
}

function dataControls({ columns }) {
  const unsettled = (option) => columns.some((c) => c.kind === "ambiguous" && /^[-+(]?[\d.,]+\)?$/.test(c.last) === (option === "decimal"));
  return controls.group("/data", {
    date_order: unsettled("date_order") && controls.choice("Dates", [["", "Choose"], ...dateOrderChoices]),
    decimal: unsettled("decimal") && controls.choice("Decimal mark", [["", "Choose"], ...decimalChoices]),
    time: controls.choice("Time", [["", "Find the dates"], ["none", "None: keep the order of the rows"], ...columns.map((c) => c.name)], "It labels and sorts the rows."),
    series: controls.choice("Series", [["", "One series"], ...columns.map((c) => c.name)], "For a panel: the column that names each row's firm, patient or place."),
    transform: controls.choice("Transform", [["", "None"], ["log_returns", "Log returns"], ["diff", "Differences"], ["log", "Logarithm"]], "Models of returns need log returns of prices."),
    scale: controls.number("Scale", "100 turns returns into percent.", 1),
    bin: controls.text("Count events by", "Such as day, month or 0.5, when each row is an event. Observe the column count."),
    demean: controls.flag("Subtract the mean"),
    fill_gaps: controls.flag("Fill gaps in time as missing"),
    drop_missing: controls.flag("Drop rows with no observation"),
  });
}

/** Suggests a first request from the look of the data. */
function suggest(columns) {
  const numbers = columns.filter((c) => c.kind === "number" && c.min < c.max && !/^(t|id|index|day|month|quarter|week|column1)$/i.test(c.name));
  const price = numbers.find((c) => /^adj.*close/i.test(c.name)) ?? numbers.find((c) => /^(close|price)/i.test(c.name));
  if (price?.min > 0) return { model: { family: "sv", y: price.name }, data: { transform: "log_returns", scale: 100 } };
  const y = numbers[0] ?? columns.find((c) => c.kind === "number");
  let family = "gaussian";
  if (y?.whole && y.min >= 0 && y.min < 100) family = y.max === 1 ? "binomial" : "poisson";
  else if (/ret/i.test(y?.name)) family = "sv";
  return { model: { family, y: y?.name } };
}

export async function formView(root, { id, query, signal }) {
  const like = query.get("like");
  const [dataset, { items: families }, earlier] = await Promise.all([
    get(`datasets/${id}`, signal), get("models", signal), like && get(`fits/${encodeURIComponent(like)}`, signal)]);
  const { model: firstModel, data: firstData, ...firstRest } = earlier ? earlier.request : suggest(choosable(dataset));

  const data = dataControls(dataset);
  const rest = controls.group("", {
    fixed: controls.pairs("Fixed parameters", "They are not estimated.", "phi = 0.9", true),
    start: controls.pairs("Starting values", "Seldom needed.", "sigma = 0.3", true),
    derived: controls.pairs("Derived quantities", "Each gets a standard error.", "half_life = log(0.5)/log(phi)", false),
  });
  data.write({ ...firstData, dataset: id });
  rest.write(firstRest);

  const picker = select(families.map((f) => f.name), { id: "family" });
  const [about, options, status, shell] = [h("div.about"), h("div"), h("div"), h("div")];
  let model;
  function showFamily(values) {
    const family = families.find((f) => f.name === picker.value);
    const columns = data.read().bin ? [{ name: "count", kind: "number" }, ...dataset.columns.filter((c) => c.name !== "count")] : choosable(dataset);
    // An earlier fit may have named its series by a label.
    const labelled = dataset.series?.find((s) => s.labels?.includes(values.y));
    if (labelled) values = { ...values, y: labelled.name };
    model = controls.group("/model", Object.fromEntries(family.options.map((option) => [option.name, optionControl(option, columns)])));
    // Formulas start from the example's, on the column that was chosen.
    const formulas = Object.fromEntries(family.options.filter((o) => ["object", "names", "formulas"].includes(o.type)).map((o) => [o.name, family.example?.model?.[o.name]]));
    if (formulas.observations && values.y) formulas.observations = { [[values.y].flat()[0]]: Object.values(formulas.observations)[0] };
    // An earlier fit has formulas of its own, to which the example's must not add.
    model.write({ ...(values.observations ? {} : formulas), ...Object.fromEntries(Object.entries(values).filter(([name]) => family.options.some((o) => o.name === name))) });
    fill(about, h("p", family.summary), h("pre", family.equations.join("\n")));
    fill(options, model.element);
  }
  const request = () => ({ model: { family: picker.value, ...model.read() }, data: data.read(), ...rest.read() });
  const attempt = (action) => {
    try {
      return action();
    } catch {
      return undefined; // a half-typed field is reported on submitting
    }
  };
  const showCommand = () => attempt(() => fill(shell, command(curl(request()))));

  function onchange({ target }) {
    const now = attempt(model.read) ?? {};
    if (target === picker) showFamily({ y: now.y ?? Object.keys(now.observations ?? {})[0] });
    else if (target.closest('[data-pointer="/data/bin"]')) showFamily({ ...now, y: data.read().bin ? "count" : now.y });
    showCommand();
  }

  function showProblem(error) {
    fill(status, problem(error));
    for (const element of form.querySelectorAll("[data-pointer]")) {
      const wrong = error.pointers?.some((pointer) => `${pointer}/`.startsWith(`${element.dataset.pointer}/`)) ?? false;
      element.classList.toggle("wrong", wrong);
      if (wrong) element.closest("details")?.setAttribute("open", "");
    }
  }

  const submit = h("button.primary", { id: "fit" }, "Fit the model");
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    try {
      location.hash = `#/fits/${(await post("fits", request())).id}`;
    } catch (error) {
      showProblem(error);
    }
    submit.disabled = false;
  }

  const form = h("form.view", { onsubmit, onchange, oninput: showCommand },
    card("Model", h("div.family", field("Family", picker), about), options,
      h("h3", "Data"), data.element,
      h("details", { open: Boolean(firstRest.fixed || firstRest.start || firstRest.derived) }, h("summary", "Fixed values, starts and derived quantities"), rest.element),
      status, h("p", submit)),
    card("The same from a shell", shell));
  picker.value = firstModel.family;
  showFamily(firstModel);
  showCommand();
  document.title = `${dataset.name || "Data"} · lmmd`;
  fill(root, h("div.title", h("h1", dataset.name || "Unnamed data")), readingCard(dataset), form);
}
