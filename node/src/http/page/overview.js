// The front page.

import { knownCommittee } from "./api.js";
import { showCharts } from "./charts.js";
import { byId, fact, h, heading, onClick, pager, render, table } from "./dom.js";
import { NONE, blockLink, count, duration, milliseconds, seatName, shortKey, whole } from "./format.js";
import { showPipeline } from "./pipeline.js";
import { showProposers } from "./proposers.js";
import { proposerName, protocolOf } from "./protocols.js";
import { showValidators } from "./validators.js";

const LISTED_BLOCKS = 10;
const PEERS_PER_PAGE = 6;

let shown = null;
let peersPage = 0;

onClick(byId("peers"), "page", (to) => {
  peersPage = Number(to);
  showPeers(shown);
});

export function showOverview(feed, committee) {
  shown = feed;
  const protocol = protocolOf(feed.rules);
  showHeadline(feed, committee, protocol);
  showPipeline(feed, protocol.stages);
  showCharts(feed);
  showValidators(feed, committee);
  showProposers(feed, committee, protocol);
  showBlocks(feed, protocol);
  showPeers(feed);
  showNode(feed, committee, protocol);
}

function showHeadline({ status, rules }, committee, protocol) {
  const left = (status.epoch + 1) * rules.epoch_length - status.committed_height;
  const figure = (name, id, value, note) => fact(name, h("b", { id }, value), h("small", note));
  const proposer = status.syncing ? "paused for sync" : ["proposer ", proposerName(status, committee, protocol)];
  render(
    byId("headline"),
    figure("Height", "height", whole(status.committed_height), `${milliseconds(rules.block_interval_ms)} block interval`),
    figure("Epoch", "epoch", whole(status.epoch), `ends in ${count(Math.max(0, left), "block")}`),
    figure(protocol.turn, "view", status.syncing ? NONE : whole(status.view), proposer),
    figure("Mempool", "mempool", whole(status.mempool), "transactions waiting"),
  );
}

function showBlocks({ status, blocks }, protocol) {
  const root = byId("blocks");
  // Rows that moved could not be clicked.
  const isHeld = root.querySelector("tbody:focus-within") || (matchMedia("(hover)").matches && root.querySelector("tbody:hover"));
  if (isHeld) {
    render(root.querySelector(".aside"), "held while you choose");
    return;
  }
  const columns = [
    ["Height", ""],
    ["Hash", ".wide-only"],
    ["Proposer", ""],
    ["Signers", ".number.wide-only"],
    ["Txs", ".number"],
    ["Finality", ".number"],
  ];
  const row = (block) => [
    [blockLink(block.height), block.ends_epoch && h("span.tag.wide-only", "ends epoch")],
    shortKey(block.hash),
    [proposerName(block, knownCommittee(status.genesis, block.epoch), protocol), block.impeachment && h("span.tag.missing", "impeached")],
    whole(block.signers),
    h(block.transactions ? "span" : "span.muted", whole(block.transactions)),
    milliseconds(block.finality_ms),
  ];
  const last = status.committed_height > 0 && [" The last before that is ", blockLink(status.committed_height), "."];
  render(
    root,
    heading("Latest blocks"),
    blocks.length ? table(columns, blocks.slice(0, LISTED_BLOCKS).map(row)) : h("p.empty", "None since this node started.", last),
  );
}

function showPeers({ status, peers }) {
  const pages = Math.ceil(peers.length / PEERS_PER_PAGE);
  peersPage = Math.max(0, Math.min(peersPage, pages - 1));
  const row = ({ identity, seat, is_member, address, dialled, connected_seconds }) => [
    seat === null ? [shortKey(identity), h("span.tag", is_member ? "member" : "guest")] : seatName(seat, identity),
    h("span", { title: address }, h("span.muted", dialled ? "to " : "from "), address),
    duration(connected_seconds),
  ];
  const rows = peers.slice(peersPage * PEERS_PER_PAGE, (peersPage + 1) * PEERS_PER_PAGE).map(row);
  render(
    byId("peers"),
    heading("Peers", `${whole(status.peers)} connected`, pages > 1 && status.peers > peers.length && `, ${peers.length} listed`),
    rows.length ? table([["Peer", ""], ["Connection", ".address"], ["For", ".number"]], rows) : h("p.empty", "None is connected."),
    pager(peersPage, pages),
  );
}

function showNode({ status, has_sidecars, uptime_seconds }, committee, protocol) {
  const place = protocol.electsProposers ? committee.proposers.indexOf(status.identity) : -1;
  const roles = [status.seat !== null && `Validator #${status.seat}`, place >= 0 && `Proposer P${place}`];
  const isEmbedded = status.aggsvc === "embedded";
  const embedded = has_sidecars ? h("span.presence.idle", "None answers: using the embedded engine") : "None: using the embedded engine";
  render(
    byId("node"),
    heading("This node", `version ${status.version}`),
    h(
      "dl.facts",
      fact("Role", roles.filter(Boolean).join(", ") || "Follows the chain"),
      fact("Sidecar", h("span", { id: "sidecar" }, isEmbedded ? embedded : h("code", status.aggsvc))),
      fact("Identity", h("code.clipped", status.identity)),
      fact("Genesis", h("code.clipped", status.genesis)),
      fact("Running", `${duration(uptime_seconds)}, with ${count(status.view_changes, "timeout")}`),
    ),
  );
}
