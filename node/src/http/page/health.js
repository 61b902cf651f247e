// The node's state in a word, and what to make of it.

import { byId, h, render } from "./dom.js";
import { count, duration, whole } from "./format.js";

function show(state, word, ...explanation) {
  document.body.dataset.state = state;
  // Only the word is announced, since the explanation holds figures that keep changing.
  render(byId("health"), word);
  byId("notice").hidden = !explanation.length;
  render(byId("notice"), explanation);
}

const say = (lead, rest) => h("p", h("strong", lead), " ", rest);

export function showHealth({ status, seats, quorum, idle_seconds, sync_target }) {
  const reached = seats.filter(([presence]) => presence !== "missing").length;
  const reach = `This node reaches ${reached} of ${count(seats.length, "validator")}, and a block needs ${quorum}.`;
  const height = status.committed_height;
  if (status.syncing) {
    const isKnown = sync_target > height;
    const progress = isKnown ? `It has block ${whole(height)} of the ${whole(sync_target)} that a peer reports.` : "";
    const bar = h("progress", { max: sync_target, value: isKnown && height, "aria-label": "Blocks downloaded" });
    show("syncing", "Syncing", say("This node is catching up, and does not vote meanwhile.", progress), bar);
  } else if (status.stalled) {
    const cause = reached < quorum ? reach : "Enough validators answer, so look for any that are not voting, and at this node’s log.";
    show("stalled", "Stalled", say(`No block has been committed here for ${duration(idle_seconds)}.`, cause));
  } else if (!status.ready) {
    show("waiting", "Waiting for peers", say("Too few peers are connected.", reached < quorum && reach));
  } else {
    show("live", "Live");
  }
}

export function showUnreachable(lastAnswer, refusal) {
  const lead = refusal ? `The node reports an error: ${refusal}.` : "The node does not answer.";
  const age = lastAnswer && `The figures below are from ${lastAnswer.toLocaleTimeString()}. `;
  show("unreachable", "Unreachable", say(lead, [age, "This page keeps trying."]));
}

export const showPaused = () => show("paused", "Paused");
