// Lists and comparisons of fits.

import { get, withQuery } from "./api.js";
import { badge, card, count, field, fill, fixed, h, moment, problem, select, table } from "./dom.js";

const observedBy = (model) => [model.y ?? model.count ?? Object.keys(model.observations ?? {})].flat();

/** Joins a list, or its first few items if it is long. */
const brief = (list) => (list.length > 6 ? `${list.slice(0, 4).join(", ")} and ${list.length - 4} more` : list.join(", "));

export function titleOf({ request: { model } }) {
  const names = observedBy(model);
  return names.length > 0 ? `${model.family} model of ${brief(names)}` : `${model.family} model`;
}

/** Describes what sets a fit apart from others of its family. */
export function settingsOf({ request: { model, data, fixed: held } }) {
  const shown = Object.entries({ ...model, ...data }).filter(([name, value]) =>
    !["family", "y", "equations", "dataset", "time"].includes(name) && value?.constructor !== Object);
  return [
    ...shown.map(([name, value]) => name.replaceAll("_", " ") + (value === true ? "" : `: ${brief([value].flat())}`)),
    brief(Object.entries(held ?? {}).map(([name, value]) => `${name} = ${value}`)),
  ].filter(Boolean).join(" · ");
}

export function statusOf({ status, result }) {
  if (status !== "succeeded") return badge(status, status === "failed" ? "bad" : "plain");
  if (!result.converged) return badge("not converged", "bad");
  return result.warnings.length > 0 ? badge(count(result.warnings.length, "warning"), "doubtful") : badge("converged", "good");
}

const link = (fit) => [h("a.name", { href: `#/fits/${fit.id}` }, titleOf(fit)), h("small.name", settingsOf(fit))];

export function fitTable(fits) {
  return table(["Fit", "Status", ">Log-likelihood", ">AIC", ">BIC", "Submitted"], fits.map((fit) =>
    [link(fit), statusOf(fit), fixed(fit.result?.log_likelihood, 2), fixed(fit.result?.aic, 1), fixed(fit.result?.bic, 1), moment(fit.created_at)]));
}

export async function fitsView(root, { query, signal }) {
  const status = select([["", "Any"], "queued", "running", "succeeded", "failed", "cancelled"], { onchange: () => (location.hash = withQuery("#/fits", { status: status.value })) });
  status.value = query.get("status") ?? "";
  const list = h("div");
  const fits = [];
  async function load(cursor) {
    const page = await get(withQuery("fits", { limit: 50, status: status.value, cursor }), signal);
    fits.push(...page.items);
    const more = ({ target }) => {
      target.disabled = true;
      load(page.next_cursor).catch((error) => list.append(problem(error)));
    };
    fill(list, fits.length > 0 ? fitTable(fits) : h("p.quiet", "There are none yet. ", h("a", { href: "#/" }, "Start with a file.")),
      page.next_cursor && h("p", h("button", { type: "button", onclick: more }, "Show older fits")));
  }
  await load();
  fill(root, h("div.title.split", h("h1", "Fits"), field("Status", status)), card(null, list));
}

/** Describes the states that start from a flat density, each of which uses up an observation. It is empty when there are none. */
function flatStartOf({ family, state, states, trend = "level", seasons = [], seasonal, harmonics, moving_covariates: moving = [], arima, seasonal_arima: yearly }) {
  const differences = (order, period = 1) => Array(order ?? 0).fill(period);
  if (family === "arima") return [...differences(arima?.[1]), ...differences(yearly?.[1], yearly?.[3])];
  if (family === "structural") {
    // The density of a flat season depends on the form of its states.
    const seasonForms = [seasons].flat().map((period) => `${period} ${seasonal ?? ""} ${harmonics ?? ""}`);
    return [...differences({ none: 0, slope: 2, smooth: 2 }[trend] ?? 1), ...seasonForms, ...[moving].flat()];
  }
  const written = Object.values(states ?? {}).filter((one) => one.initial === "flat");
  return state === "random_walk" ? [1] : differences(written.length);
}

/** Two likelihoods can be compared only when they are of the same numbers, and have the same flat start. */
function sampleOf({ label, request: { model, data }, result }) {
  return JSON.stringify([observedBy(model).map((name) => name.toLowerCase()).sort(), label, result.n_obs, flatStartOf(model),
    data.transform, Boolean(data.demean), data.scale ?? 1, data.bin, data.series]);
}

/** Returns the card that ranks the fits of the same data, or null when there is no other. */
export async function comparison(fit, signal) {
  const { items } = await get(withQuery("fits", { dataset: fit.dataset, status: "succeeded", limit: 100 }), signal);
  const others = items.filter((other) => other.id !== fit.id);
  if (others.length === 0) return null;
  const rivals = [fit, ...others.filter((other) => sampleOf(other) === sampleOf(fit))].sort((a, b) => a.result.aic - b.result.aic);
  const apart = others.length + 1 - rivals.length;
  const gap = (rival, key) => {
    const behind = rival.result[key] - Math.min(...rivals.map(({ result }) => result[key]));
    return behind === 0 ? badge("best", "good") : `+${fixed(behind, 1)}`;
  };
  const ranking = table(["Fit", "Status", ">Free parameters", ">Log-likelihood", ">AIC", ">ΔAIC", ">BIC", ">ΔBIC"], rivals.map((rival) => [
    link(rival), statusOf(rival), rival.result.parameters.filter((p) => !p.fixed).length, fixed(rival.result.log_likelihood, 2),
    fixed(rival.result.aic, 1), gap(rival, "aic"), fixed(rival.result.bic, 1), gap(rival, "bic")]));
  ranking.querySelectorAll("tbody tr")[rivals.indexOf(fit)].classList.add("current");
  return card("Compared with other fits of these data",
    rivals.length > 1 && [ranking, h("p.quiet", "Lower is better. A gap under 2 is slight, and one over 10 is decisive.")],
    apart > 0 && h("p.quiet", `Left out: ${count(apart, "fit")} with other columns, rows or transforms, or other differences or flat starts, whose likelihood cannot be compared.`));
}
