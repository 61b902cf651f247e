// The committee: who takes part, and who signed each of the latest certificates.

import { byId, h, heading, onClick, pager, render, table } from "./dom.js";
import { NONE, seatName, whole } from "./format.js";

const PAGE_LENGTH = 25;
const CERTIFICATES = 32;

/** In the order in which they need attention. */
const PRESENCES = {
  missing: ["Missing", "Out of this node’s reach, and in no new certificate."],
  idle: ["Not voting", "Connected, but no recent vote of theirs has come here."],
  connected: ["Connected", "In no recent certificate, which may only mean slow. Only validators see late votes."],
  late: ["Late", "Voting, but after a quorum has closed the certificate. That is no fault."],
  signing: ["Signing"],
};

const root = byId("validators");
let shown = null;
let page = 0;

onClick(root, "page", (to) => {
  page = Number(to);
  showValidators(...shown);
});

export function showValidators(feed, committee) {
  shown = [feed, committee];
  const { status, quorum } = feed;
  // A node with no seat is sent no votes, so it cannot tell late from idle.
  const seesVotes = status.seat !== null && !status.syncing;
  const seats = feed.seats.map(([presence, signed, known], seat) => {
    return { seat, presence: presence === "idle" && !seesVotes ? "connected" : presence, signed, known };
  });
  const groups = Object.keys(PRESENCES)
    .map((presence) => [presence, seats.filter((seat) => seat.presence === presence)])
    .filter(([, members]) => members.length);
  const pages = Math.ceil(seats.length / PAGE_LENGTH);
  page = Math.min(page, pages - 1);
  // Where the seats fill several pages, trouble goes on the first.
  const ordered = pages > 1 ? groups.flatMap(([, members]) => members) : seats;

  const row = ({ seat, presence, signed, known }) => {
    const identity = committee.identities[seat];
    const bits = Array.from({ length: known }, (_, back) => (signed >>> back) & 1);
    const total = bits.filter(Boolean).length;
    return [
      [seatName(seat, identity), identity === status.identity && h("span.tag", "this node")],
      h("bdi", { title: committee.addresses[seat] }, committee.addresses[seat]),
      h(`span.presence.${presence}`, PRESENCES[presence][0]),
      strip(bits, `Signed ${total} of the last ${known}`),
      known ? `${Math.round((100 * total) / known)}%` : NONE,
    ];
  };
  const columns = [
    ["Seat", ""],
    ["Address", ".address.wide-only"],
    ["State", ".state"],
    [[h("span.wide-only", `Last ${CERTIFICATES} certificates`), h("span.narrow-only", "Signed")], ".strips"],
    ["Signed", ".number.wide-only"],
  ];
  const tally = groups.map(([presence, { length }]) =>
    h(`span.presence.${presence}`, `${whole(length)} ${PRESENCES[presence][0].toLowerCase()}`),
  );
  const notes = groups.map(([presence]) => PRESENCES[presence]).filter(([, note]) => note);
  render(
    root,
    heading("Validators", tally.reverse(), h("span", `quorum ${whole(quorum)} of ${whole(seats.length)}`)),
    table(columns, ordered.slice(page * PAGE_LENGTH, (page + 1) * PAGE_LENGTH).map(row)),
    h("div.notes", notes.map(([word, note]) => h("p", h("b", `${word}: `), note))),
    pager(page, pages),
  );
}

/** `bits` is newest first, and the newest is drawn on the right. */
function strip(bits, label) {
  const cells = (value, y, height) =>
    bits.map((bit, back) => (bit === value ? `M${4 * (CERTIFICATES - 1 - back)},${y}h3v${height}h-3z` : "")).join("");
  return h(
    "svg.strip",
    { viewBox: `0 0 ${4 * CERTIFICATES - 1} 14`, preserveAspectRatio: "none", role: "img", "aria-label": label },
    h("path.signed", { d: cells(1, 0, 14) }),
    h("path.absent", { d: cells(0, 6, 2) }),
  );
}
