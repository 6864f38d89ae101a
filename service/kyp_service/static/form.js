// The form that makes a job from a file, an example or a typed system.

import { call } from "./api.js";
import { blockControl, blockCount, readBlocks, setBlocks, startBlocks } from "./blocks.js";
import { byId, element, save, whileBusy } from "./dom.js";
import { EXAMPLES } from "./examples.js";
import { parseMatrix } from "./matrix.js";
import { QUESTIONS } from "./questions.js";
import { fileSize } from "./words.js";

// The API's limit on a job's name.
const LONGEST_NAME = 200;
// The statuses that blame the upload, and not the service.
const BAD_INPUT = [400, 413, 415, 422];

const form = byId("new-job");
const fileInput = byId("file");
const example = byId("example");
const fields = [...form.querySelectorAll("[name]")];
const typed = byId("typed");
const matrices = [...typed.querySelectorAll("textarea")];
const invitation = [byId("file-name").textContent, byId("file-size").textContent];

/** Brings the form to life. `onAccepted` gets each job that is made; otherwise `onRefused` is called. */
export function startForm({ onAccepted, onRefused }) {
  for (const [name, { title }] of Object.entries(EXAMPLES)) example.append(new Option(title, name));
  for (const [name, { title }] of Object.entries(QUESTIONS)) byId("analysis").append(new Option(title, name));
  for (const field of [...fields, ...matrices]) {
    const id = `${field.id}-error`;
    field.parentElement.after(element("p", { id, className: "error", role: "alert" }));
    field.setAttribute("aria-describedby", id);
  }
  startBlocks(offerQuestions);
  fileInput.addEventListener("change", () => {
    leaveExample();
    typed.open = false;
    showChoice();
  });
  example.addEventListener("change", () => {
    for (const id of ["file", "analysis", "time", "constant", "design", "system"]) byId(id).value = "";
    setBlocks(EXAMPLES[example.value]?.task().uncertainty ?? []);
    typed.open = false;
    showChoice();
  });
  typed.addEventListener("toggle", () => {
    if (!typed.open) return;
    fileInput.value = byId("system").value = "";
    leaveExample();
    showChoice();
  });
  byId("save-example").addEventListener("click", () => save(exampleFile(), `${example.value}.json`));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    whileBusy(byId("solve"), async () => {
      const job = await submit();
      if (job) onAccepted(job);
      else onRefused();
    });
  });
  acceptDrops();
  showChoice(); // A browser may have kept the file through a reload.
}

/** The whole window takes a drop: after a near miss the browser would open the file instead. */
function acceptDrops() {
  for (const type of ["dragover", "dragleave", "drop"]) {
    window.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      if (event.dataTransfer.files.length !== 1) return blame(fileInput, "Drop one file at a time.");
      fileInput.files = event.dataTransfer.files;
      fileInput.dispatchEvent(new Event("change"));
      byId("solve").focus();
    });
  }
}

/** Its blocks go with it: they belong to its plant. */
function leaveExample() {
  if (example.value) setBlocks([]);
  example.value = "";
}

/** Only those that can be asked. A file may have blocks of its own. */
function offerQuestions() {
  for (const option of [...byId("analysis").options].filter(({ value }) => value)) {
    const { takes_blocks, needs_blocks } = QUESTIONS[option.value];
    option.disabled = blockCount() ? !takes_blocks : needs_blocks && !fileInput.files.length;
    if (option.disabled && option.selected) byId("analysis").value = "";
  }
}

function showChoice() {
  const [file] = fileInput.files;
  const words = file ? [file.name, fileSize(file.size)] : invitation;
  [byId("file-name").textContent, byId("file-size").textContent] = words;
  byId("example-about").hidden = !example.value;
  byId("example-text").textContent = EXAMPLES[example.value]?.about ?? "";
  offerQuestions();
  clearErrors();
}

function exampleFile(changes = {}) {
  const { title, task } = EXAMPLES[example.value];
  return new File([JSON.stringify({ ...task(), ...changes })], title, { type: "application/json" });
}

const labelOf = (control) => control.labels[0].textContent;

/** The typed system as a file; or nothing, once the fault has been pointed out. */
function typedFile() {
  const system = {};
  for (const control of matrices.filter(({ value }) => value.trim())) {
    try {
      system[labelOf(control)] = parseMatrix(control.value);
    } catch (error) {
      return blame(control, `${labelOf(control)}: ${error.message}`);
    }
  }
  if (!system.A) return blame(matrices[0], "A: type a matrix, such as [0 1; -2 -3].");
  const analysis = byId("analysis").value;
  if (!analysis) return blame(byId("analysis"), "Question: choose what to ask of this system.");
  return new File([JSON.stringify({ analysis, vertices: [system] })], "Typed system", { type: "application/json" });
}

function chosenFile() {
  if (typed.open) return typedFile();
  if (example.value) return exampleFile({ uncertainty: undefined }); // The form has its blocks.
  return fileInput.files[0] ?? blame(fileInput, "Choose a file, pick an example, or type a system.");
}

/** The new job; or nothing, once the refusal has been shown. */
async function submit() {
  clearErrors();
  const file = chosenFile();
  if (!file) return;
  const given = fields.map((field) => [field.name, field.value.trim()]).filter(([, value]) => value);
  const query = { ...Object.fromEntries(given), name: [...file.name].slice(0, LONGEST_NAME).join("") };
  byId("solve").textContent = "Sending…";
  try {
    if (blockCount()) query.uncertainty = JSON.stringify(readBlocks());
    return await call("v1/jobs", { method: "POST", body: file, query });
  } catch (error) {
    await showRefusal(error, file);
  } finally {
    byId("solve").textContent = "Solve";
  }
}

async function showRefusal(error, file) {
  // With no block in the form, a fault in one is the file's own.
  if (blockCount() ? error.field?.startsWith("uncertainty") : error.field === "uncertainty") {
    const message = error.message.replace(/^uncertainty\[(\d+)\]\.?/, "Block $1, ");
    return blame(blockControl(error.field), message, "blocks");
  }
  if (BAD_INPUT.includes(error.status)) {
    const control = culprit(error.field ?? "");
    if (control === fileInput) return blame(control, error.message);
    return blame(control, error.message.replace(error.field, labelOf(control)));
  }
  // A browser will not read a file that was saved again since it was chosen.
  if (await file.slice(0, 1).text().then(() => false, () => true)) {
    fileInput.value = "";
    showChoice();
    return blame(fileInput, `${file.name} has changed, or cannot be read. Choose it again.`);
  }
  byId("solve-error").textContent = error.message;
}

/** The control that gave the value at `place`. An empty one left it to the file. */
function culprit(place) {
  const field = fields.find(({ name }) => name === place.replace(/^options\./, ""));
  // A file may lack a question, or hold several systems. Filling in the field mends that.
  if (field && (field.value.trim() || ["analysis", "system"].includes(field.name))) return field;
  if (!typed.open) return fileInput;
  const [, name] = place.match(/^(?:vertices\[0\]|plant)\.(\w+)/) ?? [];
  return matrices.find((control) => labelOf(control) === name) ?? matrices[0];
}

function blame(control, message, id = control.id) {
  byId(`${id}-error`).textContent = message;
  control.setAttribute("aria-invalid", true);
  control.closest("details")?.setAttribute("open", "");
  control.focus();
}

function clearErrors() {
  for (const message of form.querySelectorAll(".error")) message.textContent = "";
  for (const control of form.elements) control.removeAttribute("aria-invalid");
}
