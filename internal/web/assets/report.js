// A fit: its progress while it runs, and then its report.

import { curl, download, get, post, Problem, remove } from "./api.js";
import { badge, card, command, count, figure, fill, fixed, h, problem, table } from "./dom.js";
import { comparison, settingsOf, statusOf, titleOf } from "./fits.js";
import { showPlots } from "./plots.js";
import { warningList } from "./warnings.js";

const pending = (fit) => fit.status === "queued" || fit.status === "running";

/** Shows a fit's progress until it ends, and returns it. A server that restarts is waited for. */
async function watch(root, fit, signal) {
  const [line, trouble] = [h("p", { role: "status" }), h("div")];
  const cancel = () => post(`fits/${fit.id}/cancel`).catch((error) => fill(trouble, problem(error)));
  fill(root, card(null, h("progress"), line, trouble, h("button", { type: "button", id: "cancel", onclick: cancel }, "Cancel")));
  while (pending(fit)) {
    const { iteration, log_likelihood: value } = fit.progress ?? {};
    const seconds = Math.max(0, Math.round((Date.now() - new Date(fit.started_at)) / 1000));
    if (fit.status === "queued") fill(line, "Waiting for a worker…");
    else fill(line, iteration ? `Iteration ${iteration}, log-likelihood ${fixed(value, 4)}` : "Starting", ` · ${seconds} s`);
    try {
      fit = await get(`fits/${fit.id}?wait=1`, signal);
      fill(trouble);
    } catch (error) {
      if (error.status !== 0 && !(error.status >= 502)) throw error;
      fill(trouble, problem(error));
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
  return fit;
}

function heading(fit, dataset) {
  const status = h("div");
  const action = (label, run) => h("button", { type: "button", onclick: () => run().catch((error) => fill(status, problem(error))) }, label);
  const discard = async () => {
    if (!confirm("Delete this fit and everything computed from it?")) return;
    await remove(`fits/${fit.id}`);
    location.hash = "#/fits";
  };
  return [h("div.title.split",
    h("div", h("h1", titleOf(fit)),
      h("p.quiet", !pending(fit) && [statusOf(fit), " "], [dataset?.name, fit.label, settingsOf(fit)].filter(Boolean).join(" · "))),
    !pending(fit) && h("div.actions",
      dataset && h("a.button", { href: `#/datasets/${dataset.id}?like=${fit.id}` }, "Change the model"),
      fit.result && action("Paths as CSV", () => download(`fits/${fit.id}/filter?format=csv`, "paths.csv")),
      action("Delete", discard))), status];
}

const engineNames = { kalman: "Kalman", grid: "Grid", finite: "Finite", affine: "Affine", sampling: "Sampling" };

function figures({ log_likelihood: value, aic, bic, n_obs: rows, n_series: series, seconds, numerics }) {
  const tile = (label, text) => h("div.card", h("dt", label), h("dd", text));
  return h("dl.tiles",
    tile("Log-likelihood", fixed(value, Math.abs(value) < 1e4 ? 4 : 2)),
    tile("Its numerical error", numerics.error_estimate === 0 ? "none" : numerics.error_estimate?.toExponential(0) ?? "unknown"),
    tile("AIC", fixed(aic, 1)), tile("BIC", fixed(bic, 1)),
    tile(series ? `Rows, in ${series.toLocaleString("en")} series` : "Observations", rows.toLocaleString("en")),
    numerics.engine && tile("Engine", engineNames[numerics.engine] ?? numerics.engine),
    tile("Time to fit", seconds < 1 ? `${+(1000 * seconds).toPrecision(2)} ms` : `${seconds.toFixed(1)} s`));
}

/** A longer table scrolls within its card, so that the plots stay in reach. */
const mostRows = 20;

function estimates({ parameters, derived }) {
  const row = (p, mark) => [
    [h("code.name", { title: p.name }, p.name), mark && [" ", badge(mark, p.boundary ? "doubtful" : "plain")]],
    figure(p.estimate), figure(p.std_error), figure(p.lower), figure(p.upper)];
  const listing = table(["Parameter", ">Estimate", ">Std. error", ">Lower 95%", ">Upper 95%"], [
    ...parameters.map((p) => row(p, (p.fixed && "fixed") || (p.boundary && "at a bound"))),
    ...(derived ?? []).map((p) => row(p, "derived"))]);
  const rows = [...listing.querySelectorAll("tbody tr")];
  const find = ({ target }) => rows.forEach((tr) => (tr.hidden = !tr.cells[0].textContent.toLowerCase().includes(target.value.trim().toLowerCase())));
  const long = rows.length > mostRows;
  listing.classList.toggle("long", long);
  return card("Estimates",
    long && h("input", { type: "search", oninput: find, placeholder: `Find among ${count(rows.length, "name")}`, "aria-label": "Find a parameter" }),
    listing,
    h("p.quiet", "Standard errors come from the observed information, and the limits are Wald's."));
}

const testNames = { ljung_box: "No autocorrelation", ljung_box_squared: "None in the squares", jarque_bera: "Normality" };

function diagnostics({ diagnostics: tests }) {
  if (!tests?.length) return null;
  const several = tests.some((test) => test.column !== tests[0].column);
  const chance = (p) => (p != null && p < 0.05 ? badge(p < 0.001 ? "< 0.001" : fixed(p, 3), "doubtful") : fixed(p, 3));
  // A row takes two lines when it names its column.
  const long = tests.length > mostRows / 2;
  const shown = long ? [...tests].sort((a, b) => (a.p_value ?? 1) - (b.p_value ?? 1)) : tests;
  const listing = table(["Hypothesis", ">Statistic", ">df", ">p-value"], shown.map((test) => [
    [h("span", { title: test.name }, testNames[test.name] ?? test.name), several && h("small.name", test.column)],
    fixed(test.statistic, 2), test.df, chance(test.p_value)]));
  listing.classList.toggle("long", long);
  return card("Tests of the residuals", listing,
    h("p.quiet", "A small p-value shows that the model misses something.", long && ` The smallest of ${count(tests.length, "test")} come first, and 1 in 20 falls under 0.05 by chance.`));
}

/** Shows the vectors and matrices that a family adds, such as a transition matrix. */
function details(result) {
  const numbers = (values) => Array.isArray(values) && values.length > 0 && values.length <= 12 && values.every((v) => v === null || typeof v === "number");
  const parts = Object.entries(result.details ?? {}).flatMap(([name, value]) => {
    const title = h("h3", name[0].toUpperCase() + name.slice(1).replaceAll("_", " "));
    if (typeof value === "string") return [[title, h("p", value)]];
    const rows = numbers(value) ? [value] : value;
    if (!Array.isArray(rows) || rows.length === 0 || !rows.every(numbers)) return [];
    return [[title, table(["", ...rows[0].map((_, i) => `>${i + 1}`)], rows.map((row, i) => [rows.length > 1 ? i + 1 : "", ...row.map(figure)]))]];
  });
  return parts.length > 0 && card("Details", parts.map((part) => h("div", part)));
}

export async function reportView(root, { id, signal }) {
  let fit = await get(`fits/${id}?wait=0.3`, signal);
  const dataset = fit.dataset && await get(`datasets/${fit.dataset}`, signal).catch((error) => {
    if (error.status !== 404) throw error;
  });
  document.title = `${titleOf(fit)} · lmmd`;
  if (pending(fit)) {
    const progress = h("div");
    fill(root, heading(fit, dataset), progress);
    fit = await watch(progress, fit, signal);
  }
  const shell = card("The same from a shell", command(curl({ ...fit.request, data: { dataset: fit.dataset, ...fit.request.data } })));
  const { result } = fit;
  if (!result) {
    fill(root, heading(fit, dataset), fit.error ? problem(new Problem(fit.error)) : h("p.notice", "This fit was cancelled."), shell);
    return;
  }
  const [rivals, plots] = [h("div.view"), h("section.view")];
  fill(root, heading(fit, dataset), warningList(result.warnings), figures(result),
    h("div.pair", estimates(result), h("div.view", diagnostics(result), details(result))), rivals, plots, shell);
  await Promise.all([
    !result.warnings.some(({ code }) => code === "no_paths") && showPlots(plots, fit, signal).catch((error) => fill(plots, problem(error))),
    fit.dataset && comparison(fit, signal).then((found) => fill(rivals, found), (error) => fill(rivals, problem(error))),
  ]);
  root.dataset.ready = "";
}
