// The three charts. Pointing at one reads all three at that time.

import { byId, h, render } from "./dom.js";
import { NONE, count, duration, milliseconds, rough } from "./format.js";

/** A young node's few points still get a readable scale. */
const LEAST_STEPS = 11;
/** The figure above a chart covers this many steps, so that it does not flicker. */
const READING_STEPS = 5;

const root = byId("charts");
let shown = null;
/** How far across the plots the pointer is, from 0 to 1. */
let pointer = null;

root.addEventListener("pointermove", ({ target, clientX }) => {
  const box = target.closest(".plot")?.getBoundingClientRect();
  pointer = box ? (clientX - box.left) / box.width : null;
  showCharts(shown);
});
root.addEventListener("pointerleave", () => {
  pointer = null;
  showCharts(shown);
});

export function showCharts(feed) {
  shown = feed;
  const { status, series } = feed;
  const length = series.blocks_per_second.length;
  const steps = Math.max(LEAST_STEPS, length - 1);
  const pointed = pointer !== null && length > 0;
  const back = pointed ? Math.min(length - 1, Math.round((1 - pointer) * steps)) : 0;
  const ago = (stepsBack) => `${duration((stepsBack * series.step_ms) / 1000)} ago`;
  const read = (values) => (pointed ? values[length - 1 - back] : mean(values.slice(-READING_STEPS)));

  const chart = (id, title, values, format, note) =>
    h(
      "section.card.chart",
      { id, "aria-label": title },
      h("header", h("h2", title), h("div.aside", pointed ? ago(back + 1) : note)),
      h("p.reading", read(values) == null ? NONE : format(read(values))),
      plot(values, steps, format, pointed && back),
      h("p.axis", { "aria-hidden": "true" }, h("span", ago(steps + 1)), h("span", "now")),
    );
  const transactions = `${rough(read(series.transactions_per_second) ?? 0)} tx/s`;
  const tail = status.finality_ms && `p99 ${milliseconds(status.finality_ms.p99)}`;
  const engine = status.aggsvc === "embedded" ? "Engine" : "Sidecar";
  const backend = [status.backend, feed.has_sidecars && count(feed.failovers, "failover")].filter(Boolean).join(" · ");
  render(
    root,
    chart("rate", "Block rate", series.blocks_per_second, (rate) => `${rough(rate)} /s`, transactions),
    chart("finality", "Finality", series.finality_ms, milliseconds, tail),
    chart("latency", `${engine} latency`, series.check_ms, milliseconds, backend),
  );
}

function mean(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? known.reduce((sum, value) => sum + value) / known.length : null;
}

/** A round number a little above `peak`. */
function ceiling(peak) {
  if (!(peak > 0)) return 1;
  const power = 10 ** Math.floor(Math.log10(peak));
  return power * [1.5, 2, 3, 4, 6, 8, 10, 15].find((factor) => factor * power >= peak * 1.15);
}

function plot(values, steps, format, cursor) {
  const known = values.filter((value) => value !== null);
  const top = ceiling(Math.max(...known));
  // A step with no value breaks the line.
  const runs = [[]];
  values.forEach((value, index) => {
    if (value === null) runs.push([]);
    else runs.at(-1).push([steps - (values.length - 1 - index), (100 * (1 - value / top)).toFixed(1)]);
  });
  const drawn = runs.filter((run) => run.length);
  const line = drawn.map((run) => `M${run.join("L")}h0`).join("");
  const area = drawn.map((run) => `M${run[0][0]},100L${run.join("L")}V100z`).join("");
  const label = known.length ? `From ${format(Math.min(...known))} to ${format(Math.max(...known))}` : "No data yet";
  return h(
    "div.plot",
    { role: "img", "aria-label": label },
    h("span", known.length ? format(top) : "No data yet"),
    h(
      "svg",
      { viewBox: `0 0 ${steps} 100`, preserveAspectRatio: "none" },
      h("path.area", { d: area }),
      h("path.line", { d: line }),
      cursor !== false && h("path.cursor", { d: `M${steps - cursor},0V100` }),
    ),
  );
}
