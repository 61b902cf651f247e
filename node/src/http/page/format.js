// Numbers, times and keys as people read them.

import { h } from "./dom.js";

export const NONE = "–";

const WHOLE = new Intl.NumberFormat("en");
const ROUGH = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const whole = (number) => WHOLE.format(number);

export const rough = (number) => ROUGH.format(number);

export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export function milliseconds(ms) {
  if (ms == null) return NONE;
  return ms < 999.5 ? `${rough(ms)} ms` : `${rough(ms / 1000)} s`;
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  if (seconds < 48 * 3600) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} days`;
}

export function size(bytes) {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 1024 ** 2 ? `${rough(bytes / 1024)} KiB` : `${rough(bytes / 1024 ** 2)} MiB`;
}

/** A proposer's clock can say anything, even what is no date. */
export function timestamp(micros) {
  const date = new Date(micros / 1000);
  return Number.isNaN(date.getTime()) ? `${micros} µs after 1970` : date.toISOString().replace("T", " ").replace("Z", " UTC");
}

export const shortKey = (hex) => h("code", { title: hex }, hex.slice(0, 10));

export const blockLink = (height, text = whole(height)) => h("a", { href: `#/blocks/${height}` }, text);

export const seatName = (seat, identity) => h("span.seat", h("b", seat), " ", identity && shortKey(identity));
