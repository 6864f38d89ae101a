// Two plots over the iterations: the gap and the residuals, and under them the inner iterations.

import { byId, element } from "./dom.js";
import { scientific } from "./words.js";

const LINES = [
  { field: "gap", label: "Gap" },
  { field: "primal_infeasibility", label: "Primal residual" },
  { field: "dual_infeasibility", label: "Dual residual" },
];
// How many --bar-N colours the style sheet has.
const BAR_COLOURS = 5;
// A relative figure below this is rounding. It is drawn here, since a log axis has no zero.
const FLOOR = 1e-16;
// The axis starts this long, so that the first steps do not leap about.
const FEWEST_ITERATIONS = 10;
const MOST_DECADE_LABELS = 8;
const WHOLE_STEPS = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [power, 2 * power, 5 * power]);
const FONT = "12px system-ui, sans-serif";

let rows = [];
let tolerance = null;
let preconditioners = [];
let charts = [];

// uPlot calls these at each drawing, so the plots follow the colour scheme.
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);
const barColour = (name) => `--bar-${preconditioners.indexOf(name) % BAR_COLOURS}`;

export function plot(latestRows, tol) {
  [rows, tolerance] = [latestRows, tol];
  preconditioners = [...new Set(rows.map((row) => row.preconditioner))];
  if (!charts.length) charts = [residualChart(), innerChart()];
  const iterations = rows.map((row) => row.iteration);
  const line = ({ field }) => rows.map((row) => (row[field] === null ? null : Math.max(row[field], FLOOR)));
  charts[0].setData([iterations, ...LINES.map(line)]);
  charts[1].setData([iterations, rows.map((row) => row.inner_iterations)]);
  byId("preconditioners").replaceChildren(...preconditioners.map(swatch));
}

function swatch(name) {
  const item = element("li", {}, name || "none");
  item.style.setProperty("--swatch", `var(${barColour(name)})`);
  return item;
}

const axis = (settings) => ({
  stroke: colour("--quiet"),
  font: FONT,
  labelFont: FONT,
  labelSize: 18,
  size: 48,
  grid: { stroke: colour("--line"), width: 1 },
  ticks: { show: false },
  ...settings,
});

function chart(id, { yScale, xAxis, yAxis, ...settings }) {
  const range = (_chart, _first, last) => [0.5, Math.max(last, FEWEST_ITERATIONS) + 0.5];
  const options = {
    width: byId("plots").clientWidth,
    padding: [10, 8, 0, 0],
    cursor: { y: false, drag: { x: false, y: false }, sync: { key: "iterations", setSeries: false } },
    scales: { x: { time: false, range }, y: yScale },
    axes: [axis({ incrs: WHOLE_STEPS, ...xAxis }), axis(yAxis)],
    ...settings,
  };
  return new uPlot(options, [], byId(id));
}

function residualChart() {
  // The legend reads out the step under the pointer, or else the latest.
  const reading = (field, format) => (_chart, _value, _series, index) =>
    format(rows[index ?? rows.length - 1]?.[field]);
  const lines = LINES.map(({ field, label }, index) => ({
    label,
    stroke: colour(`--plot-${index}`),
    width: 2,
    points: { size: 5, fill: colour(`--plot-${index}`) },
    value: reading(field, scientific),
  }));
  return chart("residual-plot", {
    height: 250,
    series: [{ label: "Iteration", value: reading("iteration", String) }, ...lines],
    yScale: { distr: 3, range: wholeDecades },
    xAxis: { size: 10, values: () => [] },
    yAxis: {
      label: "Relative error",
      splits: decades,
      filter: (_chart, splits) => splits,
      values: (_chart, splits) => splits.map((split) => split.toExponential(0)),
    },
    hooks: { drawAxes: [drawGuides] },
  });
}

function innerChart() {
  const fill = { unit: 3, values: () => rows.map((row) => colour(barColour(row.preconditioner))()) };
  const paths = uPlot.paths.bars({ size: [0.7, 24], disp: { fill, stroke: fill } });
  return chart("inner-plot", {
    height: 115,
    legend: { show: false },
    series: [{}, { paths, width: 0, points: { show: false } }],
    yScale: { range: (_chart, _least, most) => [0, Math.max(most, 1)] },
    xAxis: { label: "Iteration", size: 22, gap: 4 },
    yAxis: { label: "Inner its.", incrs: WHOLE_STEPS, space: 20 },
  });
}

function wholeDecades(_chart, least, most) {
  const low = Math.floor(Math.log10(Math.min(least ?? 1, tolerance ?? 1) / 2));
  return [10 ** low, 10 ** Math.ceil(Math.log10(Math.max(most ?? 1, 1)))];
}

function decades(_chart, _axis, least, most) {
  const [low, high] = [least, most].map((end) => Math.round(Math.log10(end)));
  const stride = Math.ceil((high - low) / MOST_DECADE_LABELS);
  const powers = Array.from({ length: high - low + 1 }, (_, index) => low + index);
  return powers.filter((power) => power % stride === 0).map((power) => 10 ** power);
}

/** Dashes the tolerance, and the start of each further solve of an analysis. */
function drawGuides(chart) {
  const { ctx, bbox } = chart;
  const pixel = uPlot.pxRatio;
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour("--quiet")();
  ctx.lineWidth = pixel;
  ctx.setLineDash([4 * pixel, 4 * pixel]);
  ctx.beginPath();
  for (const row of rows.filter(({ stage }, index) => index && stage !== rows[index - 1].stage)) {
    const x = chart.valToPos(row.iteration - 0.5, "x", true);
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
  }
  if (tolerance) {
    const y = chart.valToPos(tolerance, "y", true);
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
    ctx.textAlign = "left";
    ctx.fillText("tolerance", bbox.left + 6 * pixel, y - 9 * pixel);
  }
  ctx.stroke();
  ctx.restore();
}

new ResizeObserver(([{ contentRect }]) => {
  if (!contentRect.width) return;
  for (const each of charts) each.setSize({ width: contentRect.width, height: each.height });
}).observe(byId("plots"));

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const each of charts) each.redraw();
});
