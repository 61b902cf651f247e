// Follows the node's feed, and shows the view that the address names.

import { Refusal, get, getCommittee } from "./api.js";
import { followBlock, openBlock } from "./block.js";
import { byId, h, render } from "./dom.js";
import { whole } from "./format.js";
import { showHealth, showPaused, showUnreachable } from "./health.js";
import { showOverview } from "./overview.js";
import { protocolOf } from "./protocols.js";

const POLL_MS = 300;
const BACKGROUND_POLL_MS = 5000;
const RETRY_MS = 1000;
/** One request can fail by chance, as when the node closes its oldest connection. */
const FAILURES_TO_REPORT = 2;

let latest = null;
let failures = 0;
let isPaused = false;
/** The height of the block on show, or null on the overview. */
let opened = null;
let wake = () => {};

function show() {
  byId("overview").hidden = opened !== null || !latest;
  byId("block").hidden = opened === null;
  if (!latest) return;
  const { feed, committee } = latest;
  render(byId("chain"), h("bdi", feed.status.chain_id), h("span.tag", { id: "protocol" }, protocolOf(feed.rules).name));
  if (opened === null) showOverview(feed, committee);
  else followBlock(feed);
}

function showTitle() {
  const subject = opened === null ? byId("health").textContent : `Block ${whole(opened)}`;
  const title = [subject, latest?.feed.status.chain_id, "Quorate"].filter(Boolean).join(" · ");
  if (document.title !== title) document.title = title;
}

function navigate() {
  const [, height, page = 1] = location.hash.match(/^#\/blocks\/(\d{1,20})(?:\/([1-9]\d{0,5}))?$/) ?? [];
  opened = height === undefined ? null : BigInt(height);
  if (opened !== null) openBlock(opened, page - 1);
  show();
  showTitle();
}

async function refresh() {
  let fresh;
  try {
    const feed = await get("ui/feed");
    fresh = { feed, committee: await getCommittee(feed.status.genesis, feed.status.epoch), at: new Date() };
    failures = 0;
  } catch (error) {
    failures += 1;
    if (failures >= FAILURES_TO_REPORT && !isPaused) showUnreachable(latest?.at, error instanceof Refusal && error.message);
    return;
  }
  if (isPaused) return;
  // The feed's form belongs to one release, so after an upgrade this script is out of date.
  if (latest && latest.feed.status.version !== fresh.feed.status.version) return location.reload();
  latest = fresh;
  showHealth(fresh.feed);
  show();
}

addEventListener("hashchange", () => {
  const before = opened;
  navigate();
  // Stepping from block to block keeps the focus on the button that does it.
  if (before === null || opened === null) {
    scrollTo(0, 0);
    document.querySelector("main > :not([hidden]) h1")?.focus({ preventScroll: true });
  } else if (before === opened) {
    byId("transactions")?.scrollIntoView();
  }
});
document.addEventListener("visibilitychange", () => wake());
byId("jump").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/blocks/${event.target.elements.height.value.replace(/\D/g, "")}`;
  event.target.reset();
});
byId("pause").addEventListener("click", ({ target }) => {
  isPaused = !isPaused;
  render(target, isPaused ? "Resume" : "Pause");
  if (isPaused) showPaused();
  wake();
});

async function follow() {
  for (;;) {
    if (!isPaused) await refresh().catch(reportError);
    showTitle();
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, document.hidden ? BACKGROUND_POLL_MS : failures ? RETRY_MS : POLL_MS);
    });
  }
}

navigate();
follow();
