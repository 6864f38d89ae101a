// The form's blocks of uncertainty: a row of controls for each, to and from a document's list.

import { byId } from "./dom.js";
import { parseMatrix } from "./matrix.js";

// Each kind's title, what its numbers are and an example of them, and the flag that it may have.
const KINDS = {
  real: ["Real", "Bound, or range", "0.8 1.2", "varying"],
  dynamic: ["Dynamics", "Largest gain", "0.2", "varying"],
  sector: ["Sector", "Range of slopes", "0 1"],
  slope: ["Slope", "Range of slopes", "0 1", "odd"],
  delay: ["Delay", "Longest delay", "0.1"],
};
const FLAGS = { varying: "May vary in time", odd: "Odd: f(−z) = −f(z)" };
// The control that gives each key of a block.
const CONTROLS = { kind: "kind", bound: "extent", range: "extent", size: "size", name: "name" };

const list = byId("block-list");
const part = (row, name) => row.querySelector(`[data-part="${name}"]`);
let changed = () => {};

/** `onChange` is called whenever a block is added or removed. */
export function startBlocks(onChange) {
  changed = onChange;
  byId("add-block").addEventListener("click", () => {
    list.append(newRow({ kind: "real" }));
    renumber();
    part(list.lastChild, "kind").focus();
  });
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
  const numbers = (name, key) => {
    try {
      return parseMatrix(part(row, name).value).flat();
    } catch (error) {
      const field = `uncertainty[${index}].${key}`;
      throw Object.assign(new SyntaxError(`${field}: ${error.message}`), { field });
    }
  };
  const [kind, extent] = [part(row, "kind").value, numbers("extent", "bound")];
  const flag = KINDS[kind][3];
  const isRange = kind === "real" ? extent.length > 1 : kind === "sector" || kind === "slope";
  return {
    kind,
    [isRange ? "range" : "bound"]: extent.length === 1 ? extent[0] : extent,
    size: numbers("size", "size"),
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
  const [, label, example, flag] = KINDS[part(row, "kind").value];
  part(row, "extent").previousElementSibling.textContent = label;
  part(row, "extent").placeholder = example;
  part(row, "flag").parentElement.hidden = !flag;
  part(row, "flag").nextElementSibling.textContent = FLAGS[flag] ?? "";
}

function renumber() {
  for (const [index, row] of [...list.children].entries()) row.firstElementChild.textContent = `Block ${index}`;
  // They apply even while they are folded away.
  byId("block-count").textContent = blockCount() ? `: ${blockCount()} block${blockCount() > 1 ? "s" : ""}` : "";
  changed();
}
