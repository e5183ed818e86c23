// Shows the view that the URL's fragment names. A view is an async function of an element to fill,
// its id and query, and a signal that aborts when the user moves on.

import { fill, h, problem } from "./dom.js";
import { fitsView } from "./fits.js";
import { formView } from "./form.js";
import { reportView } from "./report.js";
import { homeView } from "./upload.js";

const routes = [
  [/^\/?$/, homeView],
  [/^\/datasets\/([\w-]+)$/, formView],
  [/^\/fits$/, fitsView],
  [/^\/fits\/([\w-]+)$/, reportView],
];

let leaving = new AbortController();

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, query] = location.hash.slice(1).split("?");
  const root = h("div.view", h("p.quiet", "Loading…"));
  fill(document.querySelector("main"), root);
  document.title = "lmmd";
  scrollTo(0, 0);
  try {
    const [pattern, view] = routes.find(([candidate]) => candidate.test(path)) ?? [];
    if (!view) throw new Error("there is no such page");
    await view(root, { id: path.match(pattern)[1], query: new URLSearchParams(query), signal });
  } catch (error) {
    if (!signal.aborted) fill(root, problem(error), h("p", h("button", { type: "button", onclick: show }, "Try again")));
  }
}

addEventListener("hashchange", show);
// A file that misses the drop zone must not replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());
show();
