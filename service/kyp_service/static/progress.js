// The convergence panel: the latest step in words, the plots, and a table of every step.

import { byId, setText, tableRow } from "./dom.js";
import { plot } from "./plots.js";
import { decimal, duration, hasEnded, scientific } from "./words.js";

const table = byId("iterations");
let firstRow;

/** `tol` is known, and drawn, once there is a result. */
export function showProgress(job, rows, tol = null) {
  byId("progress").hidden = hasEnded(job) && !rows.length;
  byId("plots").hidden = !rows.length;
  setText(byId("latest"), latestStep(job, rows.at(-1)));
  if (rows[0] !== firstRow) table.replaceChildren(); // Another job, or another attempt.
  firstRow = rows[0];
  for (const row of rows.slice(table.children.length)) table.append(tableRow(cells(row)));
  if (rows.length) plot(rows, tol);
}

function latestStep(job, row) {
  if (job.state === "queued") return "Waiting for a worker.";
  if (!row) return "Preparing the first step.";
  const inner = `${row.inner_iterations} inner iteration${row.inner_iterations === 1 ? "" : "s"}`;
  return [
    `Iteration ${row.iteration} at ${duration(row.seconds)}`,
    row.stage !== job.kind && row.stage,
    row.preconditioner ? `${inner} with ${row.preconditioner}` : inner,
  ].filter(Boolean).join(" · ");
}

const cells = (row) => [
  row.iteration,
  decimal(row.objective),
  scientific(row.gap),
  scientific(row.primal_infeasibility),
  scientific(row.dual_infeasibility),
  decimal(row.step, 2),
  row.inner_iterations,
  row.preconditioner,
  row.seconds.toFixed(2),
  row.stage,
];
