// The form's blocks of uncertainty: a row of controls for each, to and from a document's list.

import { byId } from "./dom.js";
import { parseNumbers } from "./numbers.js";

// Each kind's title, what its numbers are and an example of them, and the flag that it may have.
const KINDS = {
  real: ["Real", "Bound, or range", "0.8 1.2", "varying"],
  dynamic: ["Dynamics", "Largest gain", "0.2", "varying"],
  sector: ["Sector", "Range of slopes", "0 1"],
  slope: ["Slope", "Range of slopes", "0 1", "odd"],
  delay: ["Delay", "Longest delay", "0.1"],
};
// How many numbers a kind takes, if not one.
const EXTENTS = { real: { most: 2 }, sector: { least: 2, most: 2 }, slope: { least: 2, most: 2 } };
const FLAGS = { varying: "May vary in time", odd: "Odd: f(−z) = −f(z)" };
// The control that gives each key of a block.
const CONTROLS = { kind: "kind", bound: "extent", range: "extent", size: "size", name: "name" };

const list = byId("block-list");
const part = (row, name) => row.querySelector(`[data-part="${name}"]`);
let changed = () => {};
let delayUnit = "";

/** `onChange` is called whenever a block is added or removed. */
export function startBlocks(onChange) {
  changed = onChange;
  byId("add-block").addEventListener("click", () => {
    list.append(newRow({ kind: "real" }));
    renumber();
    part(list.lastChild, "kind").focus();
  });
}

/** `words` say what a delay is counted in, as "in steps" does. */
export function setDelayUnit(words) {
  delayUnit = words;
  for (const row of list.children) showKind(row);
}

export const blockCount = () => list.children.length;

export function setBlocks(blocks) {
  list.replaceChildren(...blocks.map(newRow));
  byId("blocks").open = blocks.length > 0;
  renumber();
}

/** The blocks as a document has them. An error has the place, as the service's do, in `field`. */
export const readBlocks = () => [...list.children].map(blockOf);

/** The control that gave the value at a place such as uncertainty[1].bound. */
export function blockControl(place) {
  const [, index, key] = place.match(/^uncertainty\[(\d+)\]\.?(\w*)/) ?? [];
  return list.children[index] ? part(list.children[index], CONTROLS[key] ?? "kind") : byId("add-block");
}

function blockOf(row, index) {
  const numbers = (name, key, form) => {
    try {
      return parseNumbers(part(row, name).value, form);
    } catch (error) {
      const field = `uncertainty[${index}].${key}`;
      throw Object.assign(new SyntaxError(`${field}: ${error.message}`), { field });
    }
  };
  const kind = part(row, "kind").value;
  const extent = numbers("extent", "bound", { ...EXTENTS[kind], unit: kind === "delay" ? delayUnit : "" });
  const flag = KINDS[kind][3];
  return {
    kind,
    ...(extent.length === 1 ? { bound: extent[0] } : { range: extent }),
    size: numbers("size", "size", { most: 2, whole: true }),
    name: part(row, "name").value.trim(),
    ...(flag && { [flag]: part(row, "flag").checked }),
  };
}

function newRow({ kind, bound, range, size = 1, name = "", varying, odd }) {
  const row = byId("block-row").content.firstElementChild.cloneNode(true);
  part(row, "kind").append(...Object.entries(KINDS).map(([value, [title]]) => new Option(title, value)));
  const values = { kind, name, extent: [range ?? bound].flat().join(" "), size: [size].flat().join(" ") };
  for (const [key, value] of Object.entries(values)) part(row, key).value = value;
  part(row, "flag").checked = Boolean(varying || odd);
  part(row, "kind").addEventListener("change", () => {
    part(row, "flag").checked = false;
    showKind(row);
  });
  part(row, "remove").addEventListener("click", () => {
    row.remove();
    renumber();
    byId("add-block").focus();
  });
  showKind(row);
  return row;
}

function showKind(row) {
  const kind = part(row, "kind").value;
  const [, label, example, flag] = KINDS[kind];
  part(row, "extent").previousElementSibling.textContent = kind === "delay" ? `${label}, ${delayUnit}` : label;
  part(row, "extent").placeholder = kind === "delay" && delayUnit === "in steps" ? "2" : example;
  part(row, "flag").parentElement.hidden = !flag;
  part(row, "flag").nextElementSibling.textContent = FLAGS[flag] ?? "";
}

function renumber() {
  for (const [index, row] of [...list.children].entries()) row.firstElementChild.textContent = `Block ${index}`;
  // They apply even while they are folded away.
  byId("block-count").textContent = blockCount() ? `: ${blockCount()} block${blockCount() > 1 ? "s" : ""}` : "";
  changed();
}
