// What each protocol calls things.

import { h } from "./dom.js";
import { seatName } from "./format.js";

const COMMITTED = { name: "Committed", field: "committed_height" };
const PROPOSED = { name: "Proposed", field: "proposed_height" };

const PROTOCOLS = {
  cbft: {
    turn: "View",
    stages: [COMMITTED, { name: "Locked", field: "locked_height" }, { name: "Certified", field: "certified_height" }, PROPOSED],
  },
  lbft: { turn: "Round", electsProposers: true, stages: [COMMITTED, { name: "Prepared", field: "locked_height" }, PROPOSED] },
  nccu: { turn: "Round", stages: [COMMITTED, { name: "Locked", field: "locked_height" }, PROPOSED] },
};

/** Its `name`, its word for a proposer's `turn`, and the `stages` of a block, last first. */
export function protocolOf(rules) {
  const name = rules.protocol.toUpperCase() + (rules.schedule === "clock" ? ", clock windows" : "");
  return { name, ...PROTOCOLS[rules.protocol] };
}

/** Elected proposers have places of their own, which are not the validators' seats. */
export function proposerName({ proposer }, committee, protocol) {
  return h(protocol.electsProposers ? "span.elected" : "span", seatName(proposer, committee?.proposers[proposer]));
}
