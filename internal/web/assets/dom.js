// Builders of elements, and the formatting of values. Strings only ever become text nodes.

/** Returns an element. The tag may carry classes, as in "p.note". A child that is null or false is left out. */
export function h(tag, ...content) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  if (content[0]?.constructor === Object) {
    for (const [key, value] of Object.entries(content.shift())) {
      if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
      else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
    }
  }
  return fill(element, content);
}

/** Replaces the children of an element. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return element;
}

export const card = (title, ...content) => h("section.card", title && h("h2", title), content);

export const field = (label, control, hint) => h("label.field", h("span", label), control, hint && h("small", hint));

export const check = (label, box, hint) => h("label.check", box, h("span", label, hint && h("small", hint)));

/** Returns a select. A choice is a value, or a value and its label. */
export function select(choices, attributes = {}) {
  return h("select", attributes, choices.map((choice) => {
    const [value, label] = Array.isArray(choice) ? choice : [choice, choice];
    return h("option", { value }, label);
  }));
}

/** Returns a table of rows of cells. A heading that begins with ">" marks a column of numbers. */
export function table(headings, rows) {
  const numeric = headings.map((heading) => typeof heading === "string" && heading.startsWith(">"));
  const cell = (tag, content, i) => h(numeric[i] ? `${tag}.number` : tag, content);
  return h("div.scroll", h("table",
    h("thead", h("tr", headings.map((heading, i) => cell("th", numeric[i] ? heading.slice(1) : heading, i)))),
    h("tbody", rows.map((row) => h("tr", row.map((content, i) => cell("td", content, i)))))));
}

export const badge = (text, tone = "plain") => h(`span.badge.${tone}`, text);

export const problem = (error) => h("p.notice.error", { role: "alert" }, sentence(error.message));

/** Returns a command with a button that copies it. */
export function command(text) {
  const code = h("code", text);
  const copy = async ({ target }) => {
    getSelection().selectAllChildren(code);
    // The clipboard is closed to a page on plain HTTP, and then the selection has to do.
    await navigator.clipboard?.writeText(text).then(() => (target.textContent = "Copied"), () => {});
  };
  return h("div.command", h("pre", code), h("button", { type: "button", onclick: copy }, "Copy"));
}

/** Ends a message with a full stop. Its first word stays as it is, since it may be a name. */
export const sentence = (text) => text.replace(/^(the|this|a|an|no|there|row|rows|line|column|left|with)\b/, (word) => word[0].toUpperCase() + word.slice(1)).replace(/([^.?…])$/, "$1.");

export const count = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;

const minus = (text) => text.replace(/^-/, "−");

export const fixed = (value, decimals) => (value == null ? "–" : minus(value.toFixed(decimals)));

/** Formats a number to four or five significant digits. */
export function figure(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return minus(value.toExponential(3));
  return fixed(value, size === 0 ? 0 : Math.max(0, (size < 1 ? 3 : 4) - Math.floor(Math.log10(size))));
}

export const moment = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
