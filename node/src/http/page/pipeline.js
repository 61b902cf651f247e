// Blocks on their way from proposed to committed. Heights rise to the right, as time does in the charts.

import { byId, h, render } from "./dom.js";
import { count, whole } from "./format.js";

const MOST_TILES = 10;
const MOTION = { duration: 220, easing: "ease-out" };

const stillness = matchMedia("(prefers-reduced-motion: reduce)");
const root = byId("pipeline");
const tiles = () => [...root.querySelectorAll(".tile")];

export function showPipeline({ status, blocks }, stages) {
  const before = new Map(tiles().map((element) => [element.dataset.height, element.getBoundingClientRect()]));
  let floor = Math.max(status.first_height, 1) - 1;
  const lanes = stages.map(({ name, field }, index) => {
    const top = Math.max(floor, status[field]);
    const heights = Array.from({ length: Math.min(top - floor, MOST_TILES) }, (_, back) => top - back);
    floor = top;
    const draw = index ? (height) => tile("span", height, {}, "") : (height) => committedTile(height, blocks);
    return h(
      `div.lane.${field}`,
      h("p", name, h("span.unseen", ` up to block ${whole(top)}`)),
      // The table of blocks has the same links, and holds still for a keyboard.
      h("div.tiles", { "aria-hidden": "true" }, heights.map(draw)),
    );
  });
  render(root, lanes);
  if (!stillness.matches) slideFrom(before);
}

/** The last six digits, since the whole height stands just above. */
const shortened = (height) => (height < 1e6 ? whole(height) : `…${whole(height).slice(-7)}`);

const tile = (tag, height, attributes, note) =>
  h(`${tag}.tile`, { "data-height": height, ...attributes }, h("b", shortened(height)), h("small", note));

function committedTile(height, blocks) {
  const block = blocks.find((listed) => listed.height === height);
  const note = block && (block.transactions ? count(block.transactions, "tx") : "empty");
  const link = { href: `#/blocks/${height}`, tabindex: -1 };
  return block?.impeachment ? tile("a.impeachment", height, link, "impeachment") : tile("a", height, link, note);
}

function slideFrom(before) {
  for (const element of tiles()) element.getAnimations().forEach((animation) => animation.cancel());
  for (const [element, now] of tiles().map((element) => [element, element.getBoundingClientRect()])) {
    const then = before.get(element.dataset.height);
    if (then?.top === now.top && then.left !== now.left) {
      element.animate({ translate: [`${then.left - now.left}px`, "0px"] }, MOTION);
    }
  }
}
