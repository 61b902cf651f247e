// Requests to the node. Paths are relative, so the page also works under a proxy's prefix.

const TIMEOUT_MS = 5000;
const KEPT_COMMITTEES = 8;

const committees = new Map();

/** The node answered, and said no. */
export class Refusal extends Error {}

export async function get(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  const body = await reply.json();
  if (!reply.ok) throw new Refusal(body.error);
  return body;
}

/** Another chain can take over the port, as when a devnet is run again. */
const keyOf = (genesis, epoch) => `${genesis}/${epoch}`;

export const knownCommittee = (genesis, epoch) => committees.get(keyOf(genesis, epoch));

export async function getCommittee(genesis, epoch) {
  const committee = knownCommittee(genesis, epoch) ?? (await get(`v1/epochs/${epoch}`));
  committees.delete(keyOf(genesis, epoch));
  committees.set(keyOf(genesis, epoch), committee);
  if (committees.size > KEPT_COMMITTEES) committees.delete(committees.keys().next().value);
  return committee;
}
