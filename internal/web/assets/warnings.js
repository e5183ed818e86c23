// Warnings in plain words: a heading for the code, and then the service's own message.

import { h, sentence } from "./dom.js";

const headings = {
  ambiguous: "A column can be read in two ways",
  boundary: "An estimate lies at the edge of its range",
  changes_missing: "Some changes could not be computed",
  columns_renamed: "Two columns had the same name",
  date_order_inferred: "Check how the dates were read",
  extreme_residuals: "Some observations are far from their predictions",
  flat_stretch: "The series stands still for a while",
  gaps: "The series has gaps",
  inexact: "The likelihood is less exact than was asked for",
  irregular_times: "The rows are unevenly spaced",
  local_maximum: "A higher likelihood was seen elsewhere",
  many_zeros: "The data have many exact zeros",
  missing_code: "A value looks like a code for a missing one",
  no_header: "The file has no header",
  no_paths: "There are no plots",
  not_converged: "The search stopped short of a maximum, so do not rely on these estimates",
  not_identified: "The data cannot tell some parameters apart",
  rows_dropped: "Some lines were left out",
  sheet_chosen: "The workbook has several sheets",
  stacked_series: "The rows look like several series",
  time_chosen: "Check which times the series has",
  times_unread: "The rows were not sorted by time",
  undefined: "Some values do not exist",
  year_assumed: "Check the year of each month",
};

export function warningList(warnings) {
  const heading = (code) => headings[code] ?? code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");
  return warnings.map(({ code, message }) => h("p.notice.warning", h("strong", `${heading(code)}. `), sentence(message)));
}
