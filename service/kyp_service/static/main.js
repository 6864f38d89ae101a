// Ties the panels together. The address's fragment names the job in view, so a job has a link.

import { call } from "./api.js";
import { byId, pause, setText } from "./dom.js";
import { startForm } from "./form.js";
import { showJob } from "./job.js";
import { markSelected, refreshList, showNewest } from "./list.js";

const POLL_MILLISECONDS = 2000;

function route() {
  const id = location.hash.match(/^#job=([\w-]+)$/)?.[1] ?? null;
  markSelected(id);
  showJob(id);
}

async function checkService() {
  try {
    const { workers, warnings } = await call("readyz");
    setText(byId("workers"), `${workers} worker${workers === 1 ? "" : "s"}`);
    setText(byId("service-notice"), warnings.map((each) => `Warning: ${each}.`).join(" "));
  } catch (error) {
    setText(byId("workers"), "");
    const notice = error.status ? `Not ready: ${error.message}` : `${error.message} Trying again.`;
    setText(byId("service-notice"), notice);
  }
}

async function poll(look) {
  for (;;) {
    await look();
    await pause(POLL_MILLISECONDS);
  }
}

startForm({
  onAccepted(job) {
    location.hash = `job=${job.id}`;
    showNewest();
  },
  // The last job's verdict would be taken for that of the input that was refused.
  onRefused() {
    if (!location.hash) return;
    history.pushState(null, "", location.pathname + location.search); // Unlike a new hash, it does not scroll.
    route();
  },
});
window.addEventListener("hashchange", route);
route();
poll(checkService);
poll(refreshList);
