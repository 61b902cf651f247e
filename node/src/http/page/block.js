// One committed block: its header, its certificate and its transactions.

import { Refusal, get, getCommittee } from "./api.js";
import { byId, fact, h, heading, onClick, pager, render } from "./dom.js";
import { blockLink, count, seatName, size, timestamp, whole } from "./format.js";
import { proposerName, protocolOf } from "./protocols.js";

/** Above this many seats, signers are shown by number alone. */
const NAMED_SEATS = 48;

const root = byId("block");
/** The block asked for, and then what has been loaded. A late reply fills an object that nobody shows. */
let view = null;

onClick(root, "page", (page) => {
  location.hash = `#/blocks/${view.height}/${Number(page) + 1}`;
});
onClick(root, "copy", () => act(view, async (current) => {
  await navigator.clipboard.writeText(location.href);
  current.copied = true;
}));
onClick(root, "expand", (index) => act(view, async ({ height, block }) => {
  const transaction = await get(`ui/blocks/${height}/transactions/${index}`);
  block.transactions = block.transactions.map((listed) => (listed.index === transaction.index ? transaction : listed));
}));

/** `height` is a BigInt, and `page` counts from 0. */
export function openBlock(height, page) {
  const same = view?.height === height && !root.hidden;
  view = { height, page, isWanted: true, ...(same && { block: view.block, committee: view.committee, protocol: view.protocol }) };
  show();
}

/** Loads the block as soon as the node has it. */
export function followBlock({ status, rules }) {
  view.protocol = protocolOf(rules);
  const { height, page } = view;
  if (!view.isWanted) return;
  if (height > status.committed_height) {
    view.message = `This block is not committed yet. The chain is at ${whole(status.committed_height)}, and the block will appear when it is.`;
  } else if (height === 0n || height < status.first_height) {
    view.message = `This node holds the blocks from ${whole(Math.max(1, status.first_height))} on.`;
  } else {
    view.isWanted = false;
    act(view, async (current) => {
      current.isLoading = true;
      const block = await get(`ui/blocks/${height}/pages/${page}`);
      current.committee = await getCommittee(status.genesis, block.epoch);
      current.block = block;
      current.isLoading = false;
    });
  }
  show();
}

async function act(current, work) {
  try {
    await work(current);
    current.message = null;
  } catch (error) {
    current.message = `That did not work: ${error.message}.`;
    current.isWanted = current.isLoading && !(error instanceof Refusal);
  }
  show();
}

function show() {
  const { height, page, block, committee, protocol, message, copied } = view;
  const step = (text, to) => h("a.button", { href: `#/blocks/${to}` }, text);
  render(
    root,
    h(
      "div.block-title",
      h("div", h("a", { href: "#/" }, "← Overview"), h("h1", { tabindex: -1 }, `Block ${whole(height)}`)),
      h(
        "nav",
        { "aria-label": "Blocks" },
        height > 1 && step("Previous", height - 1n),
        step("Next", height + 1n),
        // Browsers offer the clipboard only on loopback and over TLS.
        Boolean(navigator.clipboard) && h("button", { type: "button", "data-copy": "" }, copied ? "Copied" : "Copy link"),
      ),
    ),
    h("p.card.empty", { hidden: Boolean(block) && !message }, message ?? "Loading…"),
    block && [h("div.columns", header(block, committee, protocol), certificate(block, committee)), transactions(block, page)],
  );
}

function header(block, committee, protocol) {
  const parent = h("code", block.parent_hash);
  return h(
    "section.card",
    heading("Header", h("a", { href: `v1/blocks/${block.height}` }, "JSON")),
    h(
      "dl.facts",
      fact("Hash", h("code", { id: "hash" }, block.hash)),
      fact("Parent", block.height > 1 ? blockLink(block.height - 1, parent) : parent),
      fact("State root", h("code", block.state_root)),
      fact("Proposer", proposerName(block, committee, protocol), block.impeachment && h("span.tag.missing", "impeached")),
      fact("Time", timestamp(block.timestamp_micros), h("span.muted", block.impeachment ? " by the protocol’s rule" : " by the proposer’s clock")),
      fact("Epoch", `${whole(block.epoch)}, ${protocol.turn.toLowerCase()} ${whole(block.view)}`, block.ends_epoch && h("span.tag", "ends epoch")),
    ),
  );
}

function certificate({ certificate: { signers, signature } }, { identities, quorum }) {
  const hasSigned = (seat) => Boolean((parseInt(signers.slice(2 + 2 * (seat >> 3)).slice(0, 2), 16) >> (seat & 7)) & 1);
  const seats = [...identities.keys()];
  const chip = (seat) =>
    h("li", { title: identities[seat] }, seatName(seat, seats.length <= NAMED_SEATS && identities[seat]));
  const [signed, absent] = [seats.filter(hasSigned), seats.filter((seat) => !hasSigned(seat))];
  const list = (name, members) => h(`ul.seats.${name}`, { tabindex: seats.length > NAMED_SEATS && 0 }, members.map(chip));
  return h(
    "section.card",
    heading("Certificate", `${whole(signed.length)} of ${whole(seats.length)} signed, quorum ${whole(quorum)}`),
    h(
      "dl.facts",
      fact("Signers", list("signed", signed)),
      absent.length > 0 && fact("Others", list("absent", absent), h("small.muted", "A certificate closes at a quorum, so these may only have been slower.")),
      fact("Signature", h("code.clipped", signature)),
    ),
  );
}

function transactions({ transactions, transaction_count, bytes, pages }, page) {
  const nothing = transaction_count ? ["This block has only ", blockLink(view.height, count(pages, "page")), "."] : "This block has none.";
  return h(
    "section.card",
    { id: "transactions" },
    heading("Transactions", transaction_count > 0 && `${whole(transaction_count)} in ${size(bytes)}`),
    transactions.length ? h("ol.transactions", transactions.map(transaction)) : h("p.empty", nothing),
    page < pages && pager(page, pages),
  );
}

function transaction({ index, id, bytes, kind, details }) {
  const detail = ({ name, form, value, omitted_bytes }) => {
    const rest = omitted_bytes > 0 && h("button", { type: "button", "data-expand": index }, `Show the other ${size(omitted_bytes)}`);
    if (form === "number") return fact(name, whole(BigInt(value)));
    if (form === "key") return fact(name, h("code", value));
    return fact(name, value ? h("pre", { dir: "auto" }, value) : h("span.muted", "empty"), rest);
  };
  return h(
    "li",
    h("div", h("h3", kind), h("p.muted", `no. ${whole(index)} · ${size(bytes)}`)),
    h("dl.facts", details.map(detail), fact("ID", h("code", id))),
  );
}
