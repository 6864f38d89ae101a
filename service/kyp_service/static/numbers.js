// The numbers in a field's text: a matrix such as [0 1; -2 -3], a range, or one number.
//
// A comma or a space may part two numbers or stand within one. The text is read each way, and is
// taken only if a single reading suits the field.

const NUMBER = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?`;
const ENTRY = new RegExp(`^(${NUMBER})(?:/(${NUMBER}))?$`);
const WITH_UNIT = new RegExp(String.raw`^(${NUMBER})\s*(?![eExXijdD]\b|[eExXdD][\d+-])([\p{L}°][\p{L}/]*)$`, "u");
const PERCENT = /([+-]?[\d.,]*\d)\s*%/;
// Nobody writes an entry as 000 or 05, so such digits belong to the number before them.
const PADDED = /\d[,\s](?<![\n\t])0\d/;
// The marks that only typesetting puts between thousands.
const FINE_MARKS = "\u00a0\u2009\u202f'’";
// A longer reading is named by its size and its start.
const SHOWN_ENTRIES = 8;

const grouped = (mark, digits = String.raw`\d{3}`) =>
  new RegExp(String.raw`(?<![\d.,]|[eE][+-]?)[1-9]\d{0,2}(?:[${mark}]${digits})+(?!\d)`, "g");
const joining = (pattern) => (text) => text.replace(pattern, (number) => number.replace(/\D/g, ""));
const asTyped = (text) => text;

// Each rewrites the text as MATLAB would have it. A plain space joins only digits such as 000,
// since [1 200] is an ordinary row.
const SPACES = [
  asTyped,
  joining(grouped(FINE_MARKS)),
  joining(grouped(" ", String.raw`0\d\d`)),
  (text) => (PADDED.test(text) ? joining(grouped(" "))(text) : text),
];
const COMMAS = [
  asTyped,
  (text) => text.replace(/(?<![\d.,]|[eE][+-]?)(\d+|[1-9]\d{0,2}(?:\.\d{3})+),(\d+)(?![\d.]|,\d)/g, decimalPoint),
  joining(grouped(",")),
];

function decimalPoint(_, whole, fraction) {
  return `${whole.replaceAll(".", "")}.${fraction}`;
}

/**
 * The rows of numbers in `text`. Throws a SyntaxError that names a fault, or asks what was meant.
 * `suits` tells whether rows could be the field's value.
 */
export function parseMatrix(text, suits = () => true) {
  const bare = withoutRemarks(text);
  const [typed, others] = [attempt(bare), otherReadings(bare)];
  if (others.length) {
    const suitable = [...(typed.rows && !PADDED.test(bare) ? [typed.rows] : []), ...others].filter(suits);
    // Brackets are MATLAB's or JSON's, so within them another reading is never assumed.
    if (suitable.length === 1 && (suitable[0] === typed.rows || !bare.includes("["))) return suitable[0];
    if (suitable.length > 1) throw question(suitable);
    if (suitable.length || PADDED.test(bare)) throw question(typed.rows ? [typed.rows, ...others] : others);
  }
  if (typed.error) throw typed.error;
  return typed.rows;
}

/**
 * The entries of a field of one line, which takes from `least` to `most` of them, perhaps `whole`.
 * `units` has the factor of each unit that may follow a number; `unit` says what the field is in.
 */
export function parseNumbers(text, { least = 1, most = 1, whole = false, units = {}, unit = "" } = {}) {
  if (text.includes("%")) throw percentage(text);
  const [, figure, word] = text.trim().match(/^(.*[\d.])\s*([\p{L}°][\p{L}/]*)$/u) ?? [];
  const factor = Object.hasOwn(units, word) ? units[word] : null;
  if (!factor && word && WITH_UNIT.test(`1 ${word}`)) {
    throw new SyntaxError(`type its full value as a plain number, without “${word}”${unit && `, ${unit}`}.`);
  }
  const isWhole = (entries) => !whole || entries.every(Number.isInteger);
  // One number where a range belongs is a slip, but does not make 0,5 a range.
  const suits = (rows) => rows.flat().length <= most && isWhole(rows.flat());
  const entries = parseMatrix(factor ? figure : text, suits).flat();
  if (entries.length < least || entries.length > most) {
    const wanted = most === 1 ? "one number" : least === 1 ? "one number or two" : "two numbers";
    const joined = entries.length > 1 && /^\d{1,3}( \d{3})+$/.test(text.trim()) ? ` Is it ${entries.join("")}?` : "";
    throw new SyntaxError(`takes ${wanted}, but has ${entries.join(" and ") || "none"}.${joined}`);
  }
  if (!isWhole(entries)) throw new SyntaxError("must be a whole number.");
  return entries.map((entry) => entry * (factor ?? 1));
}

function withoutRemarks(text) {
  const plain = text.replace(/[−–‐‑﹣－]/g, "-").replace(/\r\n?/g, "\n"); // as it is copied from a paper
  // After a number, % begins a comment only if a space parts them and words follow.
  const bare = plain.replace(/(?:(?<![\d.][^\S\n]*)%|(?<=[^\S\n])%(?=[^\S\n]*[\p{L}%])|#(?![A-Z]{3}|N\/A)).*/gu, "");
  if (bare.includes("%")) throw percentage(bare);
  return bare
    .replace(/\.\.\.[ \t]*\n/g, " ")
    .replace(/^\s*\w+\s*=/, "")
    .replace(/;[;\s]*$/, "");
}

function percentage(text) {
  const [typed, figure] = text.replaceAll("−", "-").match(PERCENT) ?? [];
  const number = Number(figure?.replace(",", "."));
  if (Number.isNaN(number)) return new SyntaxError("type the number without “%”.");
  return new SyntaxError(`is “${typed}” ${Number(`${number}e-2`) || number / 100}, or ${number}? Type the number itself, without %.`);
}

/** Those that differ from the text's as MATLAB reads it, and from each other. */
function otherReadings(text) {
  const readings = new Map();
  for (const spaced of new Set(SPACES.map((rewrite) => rewrite(text)))) {
    for (const rewritten of COMMAS.map((rewrite) => rewrite(spaced))) {
      // A comma with no space after it does not stand within one number and also between two others.
      if (rewritten === text || (rewritten !== spaced && /,\S/.test(rewritten))) continue;
      const { rows } = PADDED.test(rewritten) ? {} : attempt(rewritten);
      if (rows) readings.set(JSON.stringify(rows), rows);
    }
  }
  return /^\s*\[\s*\[/.test(text) ? [] : [...readings.values()]; // JSON has but one reading.
}

function question(readings) {
  const advice = "Write decimals with a point, thousands with no mark, and a space after a comma between numbers.";
  return new SyntaxError(`is this ${readings.map(described).join(", or ")}? ${advice}`);
}

function described(rows) {
  const entries = rows.flat();
  if (entries.length === 1) return String(entries[0]);
  if (entries.length === 2 && rows.length === 1) return `the two numbers ${entries.join(" and ")}`;
  const start = entries.length > SHOWN_ENTRIES ? `${rows[0].slice(0, SHOWN_ENTRIES).join(" ")} …` : null;
  return `the ${rows.length} × ${rows[0].length} matrix [${start ?? rows.map((row) => row.join(" ")).join("; ")}]`;
}

function attempt(text) {
  try {
    return { rows: rowsOf(text) };
  } catch (error) {
    return { error };
  }
}

function rowsOf(text) {
  const rows = (cellsOf(text) ?? wordsOf(text.trim())).map((words, row) =>
    words.map((word, column) => entryOf(word, `row ${row + 1}, column ${column + 1}`)),
  );
  const ragged = rows.findIndex((row) => row.length !== rows[0].length);
  if (ragged >= 0) {
    throw new SyntaxError(`row ${ragged + 1} has ${counted(rows[ragged])}, but row 1 has ${counted(rows[0])}.`);
  }
  return rows;
}

const counted = ({ length }) => `${length} ${length === 1 ? "entry" : "entries"}`;

/** A spreadsheet's cells, of which each is one number, and an empty one keeps its place. */
function cellsOf(text) {
  if (!/[^\s,]\t/.test(text) || /[[\];]/.test(text)) return null;
  const lines = text.split("\n").filter((line) => line.trim());
  const rows = lines.map((line) => line.split("\t").map((cell) => cell.trim()));
  return rows.map((cells) => cells.filter((_, column) => rows.some((row) => row[column])));
}

function wordsOf(text) {
  const inner = withoutBrackets(text);
  // Python's rows are lists. In MATLAB, [[1], [2]] is one row, but nobody writes it so.
  const lines = inner.startsWith("[") ? withoutBrackets(inner.replace(/,$/, "")).split(/\]\s*[,;\n]\s*\[/) : inner.split(/[;\n]/);
  return lines.map((line) => line.trim().replace(/,$/, "").trim()).filter(Boolean).map((line) => line.split(/\s*,\s*|\s+/));
}

function withoutBrackets(text) {
  if (/\]\.?'$/.test(text)) throw new SyntaxError("write the transpose out, with ; between its rows.");
  if (text.startsWith("[") !== text.endsWith("]")) {
    throw new SyntaxError(text.startsWith("[") ? "it must end with ]." : "it must start with [.");
  }
  return text.startsWith("[") ? text.slice(1, -1).trim() : text;
}

function entryOf(word, place) {
  const [, top, bottom = 1] = word.match(ENTRY) ?? [];
  const value = top / bottom;
  if (Number.isFinite(value) && (value || !/^[^eE]*[1-9]/.test(top))) return value;
  throw new SyntaxError(`${place}: ${faultOf(word, top, value)}`);
}

function faultOf(word, top, value) {
  if (!word) return "the entry is missing.";
  if (top) return `“${word}” is ${value === 0 ? "too small for a float" : "not a finite number"}.`;
  if (/^0x[\da-f]+$/i.test(word)) return `is “${word}” the hexadecimal ${Number(word)}, or a product? Type it in decimals.`;
  if (/^[+-]?[\d.]+e[+-]?$/i.test(word)) return `“${word}” lacks its exponent, as in 1e-3.`;
  const unit = WITH_UNIT.test(word);
  return `“${word}” is not a number${unit ? `; type it with no unit or prefix` : ""}.`;
}
