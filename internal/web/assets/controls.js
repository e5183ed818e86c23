// A control edits one key of a request. It has an element, read(), which gives undefined when the
// key is to be left out, and write(value).

import { check, field, h, select } from "./dom.js";

/** An error in what was typed, found before anything is sent. */
function mistake(input, message) {
  return Object.assign(new Error(message), { pointers: [input.closest("[data-pointer]").dataset.pointer] });
}

export function choice(label, choices, hint, usual = "") {
  const input = select(choices);
  const write = (value) => {
    const options = [...input.options];
    const same = options.find((o) => o.value === value) ?? options.find((o) => o.value.toLowerCase() === String(value).toLowerCase());
    input.value = same?.value ?? options[0].value;
  };
  write(usual);
  return { element: field(label, input, hint), read: () => (input.value === usual ? undefined : input.value), write };
}

export function several(label, choices, hint, usual = []) {
  const boxes = choices.map((value) => h("input", { type: "checkbox", value }));
  const write = (values) => boxes.forEach((box) => (box.checked = [values].flat().includes(box.value)));
  const read = () => {
    const values = boxes.filter((box) => box.checked).map((box) => box.value);
    return values.length === usual.length && values.every((value) => usual.includes(value)) ? undefined : values;
  };
  write(usual);
  const list = h("div.several", boxes.map((box) => h("label", box, h("span.name", { title: box.value }, box.value))));
  return { element: h("fieldset.field", h("legend", label), list, hint && h("small", hint)), read, write };
}

/** Cuts a list at its commas, but for those inside parentheses or backticks. */
function splitTerms(text) {
  const items = [""];
  let depth = 0;
  for (const [piece] of text.matchAll(/`[^`]*`|./gs)) {
    depth += (piece === "(") - (piece === ")");
    if (piece === "," && depth <= 0) items.push("");
    else items[items.length - 1] += piece;
  }
  return items.map((item) => item.trim()).filter(Boolean);
}

/** Edits a list of covariates: columns to tick, and a line for any other terms. */
export function terms(label, columns, hint) {
  const ticked = several(label, columns, hint);
  const input = h("input.terms", { placeholder: "Terms, such as t, season(12)", "aria-label": `${label}: other terms`, spellcheck: "false" });
  ticked.element.querySelector(".several").after(input);
  return {
    element: ticked.element,
    read() {
      const all = [...(ticked.read() ?? []), ...splitTerms(input.value)];
      return all.length > 0 ? all : undefined;
    },
    write(values) {
      ticked.write(values);
      input.value = [values].flat().filter((value) => !columns.includes(value)).join(", ");
    },
  };
}

/** Edits a list of names, separated by commas. */
export function names(label, hint) {
  const input = h("input", { spellcheck: "false" });
  const read = () => (input.value.trim() ? splitTerms(input.value) : undefined);
  return { element: field(label, input, hint), read, write: (value) => (input.value = [value].flat().join(", ")) };
}

export function flag(label, hint, usual = false) {
  const box = h("input", { type: "checkbox", checked: usual });
  return { element: check(label, box, hint), read: () => (box.checked === usual ? undefined : box.checked), write: (value) => (box.checked = value) };
}

export function number(label, hint, usual) {
  const input = h("input", { type: "number", step: "any", placeholder: usual == null ? null : String(+usual.toPrecision?.(6) || usual) });
  return { element: field(label, input, hint), read: () => (input.value === "" ? undefined : input.valueAsNumber), write: (value) => (input.value = value) };
}

/** Edits a list of numbers, separated by commas or spaces. */
export function numbers(label, hint) {
  const input = h("input", { spellcheck: "false" });
  const read = () => {
    const values = input.value.split(/[\s,[\]]+/).filter(Boolean).map(Number);
    if (!values.every(Number.isFinite)) throw mistake(input, `${label}: write numbers, separated by commas`);
    return values.length > 0 ? values : undefined;
  };
  return { element: field(label, input, hint), read, write: (value) => (input.value = [value].flat().join(", ")) };
}

export function text(label, hint) {
  const input = h("input");
  return { element: field(label, input, hint), read: () => input.value.trim() || undefined, write: (value) => (input.value = value) };
}

function area(label, hint, placeholder, parse, format) {
  const input = h("textarea", { rows: 3, placeholder, spellcheck: "false" });
  const write = (value) => {
    input.value = format(value);
    input.rows = Math.min(12, Math.max(3, input.value.split("\n").length));
  };
  return { element: field(label, input, hint), read: () => (input.value.trim() ? parse(input) : undefined), write };
}

/** Edits a list of formulas, with one on each line. */
export function formulas(label, hint) {
  const parse = (input) => input.value.split("\n").map((line) => line.trim()).filter(Boolean);
  const control = area(label, `${hint} Write one on each line.`, null, parse, (value) => value.map((formula) => formula.replaceAll("\n", " ")).join("\n"));
  control.element.classList.add("wide");
  return control;
}

/** Edits any JSON, with an entry on each line. */
export function json(label, hint) {
  const parse = (input) => {
    try {
      return JSON.parse(input.value);
    } catch (error) {
      throw mistake(input, `${label} is not valid JSON: ${error.message}`);
    }
  };
  const format = (value) => (value.constructor === Object
    ? `{\n${Object.entries(value).map(([name, entry]) => `  ${JSON.stringify(name)}: ${JSON.stringify(entry)}`).join(",\n")}\n}`
    : JSON.stringify(value));
  const control = area(label, hint, null, parse, format);
  control.element.classList.add("wide");
  return control;
}

/** Edits an object as lines of "name = value". */
export function pairs(label, hint, placeholder, numeric) {
  const parse = (input) => Object.fromEntries(input.value.split("\n").filter((line) => line.trim()).map((line) => {
    const [, name, value] = line.match(numeric ? /^\s*(.*\S)\s*=\s*(\S+)\s*$/ : /^\s*([^=]*[^=\s])\s*=\s*(.*\S)/) ?? [];
    if (!name || (numeric && !Number.isFinite(+value))) throw mistake(input, `${label}: write each line like "${placeholder}"`);
    return [name, numeric ? +value : value];
  }));
  return area(label, hint, placeholder, parse, (value) => Object.entries(value).map((entry) => entry.join(" = ")).join("\n"));
}

/** Joins controls into one for the object that lies at pointer. Keys with no control pass through. */
export function group(pointer, controls) {
  const entries = Object.entries(controls).filter(([, control]) => control);
  let others = {};
  for (const [name, { element }] of entries) element.dataset.pointer = `${pointer}/${name}`;
  return {
    element: h("div.fields", entries.map(([, control]) => control.element)),
    read() {
      const values = { ...others, ...Object.fromEntries(entries.map(([name, control]) => [name, control.read()]).filter(([, value]) => value !== undefined)) };
      return Object.keys(values).length > 0 ? values : undefined;
    },
    write(values = {}) {
      others = Object.fromEntries(Object.entries(values).filter(([name]) => !controls[name]));
      for (const [name, control] of entries) if (values[name] != null) control.write(values[name]);
    },
  };
}
