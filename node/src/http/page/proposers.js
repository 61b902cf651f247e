// The committee of proposers, under a protocol that has one.

import { byId, h, heading, render } from "./dom.js";
import { count, whole } from "./format.js";
import { proposerName } from "./protocols.js";

export function showProposers({ status, blocks, proposers_in_reach }, committee, protocol) {
  const root = byId("proposers");
  root.hidden = !protocol.electsProposers;
  if (root.hidden) return;
  const chip = (inReach, proposer) =>
    h(
      inReach ? "li" : "li.missing",
      { "aria-current": proposer === status.proposer && "true" },
      proposerName({ proposer }, committee, protocol),
      !inReach && " missing",
    );
  const impeachments = blocks.filter((block) => block.impeachment).length;
  render(
    root,
    heading("Proposers", `${count(impeachments, "impeachment")} in the last ${whole(blocks.length)} blocks`),
    h("ul.seats", { tabindex: 0, "aria-label": "Proposers, in turn" }, proposers_in_reach.map(chip)),
  );
}
