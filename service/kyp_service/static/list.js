// The list of jobs, a page at a time. A sweep is one line of it, which opens a list of its own.

import { call } from "./api.js";
import { byId, element, isEnabled, setBadge, setEnabled, setText, whileBusy } from "./dom.js";
import { asked, jobName, moment, standing, sweepCounts, sweepStanding } from "./words.js";

const PAGE_SIZE = 10;

const list = byId("job-list");
// Those of the pages up to the one in view. The first page needs none.
let cursors = [];
let nextCursor = null;
// The sweep whose jobs are listed, if one is open.
let tag = null;
let selectedId = null;
let latestRequest = 0;

export async function refreshList() {
  const request = ++latestRequest;
  const query = { limit: PAGE_SIZE, ...(tag ? { tag } : { grouped: true }), ...(cursors.length && { cursor: cursors.at(-1) }) };
  try {
    const [page, sweep] = await Promise.all([call("v1/jobs", { query }), tag && call(sweepPath())]);
    if (request !== latestRequest) return;
    showSweep(sweep);
    showPage(page);
  } catch (error) {
    if (error.status === 404 && tag) return request === latestRequest && showNewest();
    // The notice at the top of the page tells of a service that is away.
    setText(byId("jobs-error"), error.isPassing ? "" : error.message);
  }
}

export const showNewest = () => open(null);

const sweepPath = () => `v1/sweeps/${encodeURIComponent(tag)}`;

function open(chosen) {
  tag = chosen;
  return turnTo([]);
}

function showSweep(sweep) {
  byId("sweep").hidden = !sweep;
  if (!sweep) return;
  setText(byId("sweep-tag"), sweep.tag);
  setText(byId("sweep-counts"), sweepCounts(sweep));
  setEnabled(byId("cancel-sweep"), sweep.queued + sweep.running > 0);
}

export function markSelected(id) {
  selectedId = id;
  for (const item of list.children) item.firstChild.setAttribute("aria-current", item.dataset.id === id);
}

function turnTo(path) {
  [cursors, nextCursor] = [path, null];
  return refreshList();
}

/** Items are changed in place, since moving or replacing one would take the focus from it. */
function showPage({ jobs, sweeps, next }) {
  const lines = [...jobs.map(jobLine), ...sweeps.map(sweepLine)].sort((a, b) => Date.parse(b.created) - Date.parse(a.created));
  if (!lines.length && cursors.length) return turnTo(cursors.slice(0, -1));
  for (const item of [...list.children]) {
    if (!lines.some(({ id }) => id === item.dataset.id)) item.remove();
  }
  lines.forEach((line, index) => {
    if (list.children[index]?.dataset.id !== line.id) list.insertBefore(newItem(line), list.children[index]);
    setBadge(list.children[index].querySelector(".badge"), line.badge);
  });
  markSelected(selectedId);
  nextCursor = next;
  byId("jobs-error").textContent = "";
  byId("no-jobs").hidden = lines.length > 0;
  byId("pages").hidden = !next && !cursors.length;
  setEnabled(byId("newer"), cursors.length > 0);
  setEnabled(byId("older"), Boolean(next));
}

const jobLine = (job) => ({
  id: job.id,
  name: jobName(job),
  kind: asked(job),
  created: job.created_at,
  badge: standing(job),
  link: { href: `#job=${job.id}` },
});

const sweepLine = (sweep) => ({
  id: `sweep ${sweep.tag}`,
  name: sweep.tag,
  kind: "Sweep",
  created: sweep.created_at,
  badge: sweepStanding(sweep),
  link: {
    href: "#jobs",
    async onclick(event) {
      event.preventDefault();
      await open(sweep.tag);
      byId("sweep-title").focus();
    },
  },
});

function newItem({ id, name, kind, created, link }) {
  const anchor = element(
    "a",
    { ...link, title: name },
    element("bdi", {}, name),
    element("span", { className: "badge" }),
    element("span", { className: "quiet" }, `${moment(created)} · ${kind}`),
  );
  const item = element("li", {}, anchor);
  item.dataset.id = id;
  return item;
}

function onPress(id, action) {
  const work = async () => {
    try {
      await action();
      await refreshList();
    } catch (error) {
      setText(byId("jobs-error"), error.message);
    }
    if (!tag) byId("jobs-title").focus();
  };
  byId(id).addEventListener("click", () => whileBusy(byId(id), work));
}

onPress("all-jobs", showNewest);
onPress("cancel-sweep", () => call(`${sweepPath()}/cancel`, { method: "POST" }));
onPress("delete-sweep", () => confirm(`Delete every job of “${tag}” and its result?`) && call(sweepPath(), { method: "DELETE" }));
byId("newer").addEventListener("click", ({ target }) => isEnabled(target) && turnTo(cursors.slice(0, -1)));
byId("older").addEventListener("click", () => nextCursor && turnTo([...cursors, nextCursor]));
