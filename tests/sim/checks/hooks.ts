import { secretKey } from '../../../src/features/hooks/mailboxes';
import { decode } from '../../../src/storage/records';
import { type RunRecord, valueOf } from '../world/ledger';
import type { World } from '../world/world';
import type { Check } from './check';

interface Sent {
  sender: string;
  token: string;
  label: string;
  outcome?: string;
  keepUntilMs?: number;
}

/** In the order they were sent. A chain of runs is one sender. */
function sentMessages({ requests, ledger }: World): Sent[] {
  const ofClients = requests
    .filter(({ kind }) => kind === 'resume')
    .map((request) => ({ ...request, sender: request.sender.name, token: request.workflowId }));
  const ofRuns = [...ledger.runs.values()].flatMap((run) =>
    run.all('hookResumed').flatMap(({ seq, token, value, keepForMs, atMs }) => {
      const { label } = valueOf(value);
      // A reset run holds copies of what an earlier run sent.
      if (!label.startsWith(run.header.runId)) return [];
      // A closed run gets no answer, but what it sent with keepFor must arrive all the same.
      const found = run.find('externalResolved', seq)?.found ?? (keepForMs && !run.isOpen ? true : undefined);
      const outcome = found === undefined ? undefined : found ? 'acknowledged' : 'refused';
      return [{ sender: run.header.chainId, token, label, outcome, keepUntilMs: keepForMs && atMs + keepForMs }];
    }),
  );
  return [...ofClients, ...ofRuns];
}

function arrivals(run: RunRecord) {
  return run.all('signaled').flatMap(({ hook, args }) => (hook ? [{ ...hook, label: valueOf(args[0]).label }] : []));
}

function reads(run: RunRecord) {
  const labels = new Map(arrivals(run).map(({ id, label }) => [id, label as string]));
  return run.all('hookRead').map(({ id, committed }) => ({ label: labels.get(id)!, step: committed.step }));
}

/** A reset repeats what the runs before it did, so neither it nor those that continue it count. Jobs have their own check. */
function firstTimeRuns({ ledger }: World): RunRecord[] {
  const reset = new Set<string>();
  return [...ledger.runs.values()].filter(({ isReset, isJob, header: { chainId } }) => {
    if (isReset) reset.add(chainId);
    return !reset.has(chainId) && !isJob;
  });
}

/** By token, whether each open hook takes one message only, and has been told that the token is its own. */
function openHooks(run: RunRecord) {
  const hooks = new Map<string, { once?: boolean; isClaimed?: boolean }>();
  for (const event of run.isOpen ? run.events : []) {
    if (event.type === 'hookOpened') hooks.set(event.spec.token, { once: event.spec.once });
    if (event.type === 'hookInherited')
      hooks.set(event.spec.token, { once: event.spec.once, isClaimed: event.claimed });
    if (event.type === 'hookClaimed' && !event.conflict) hooks.get(event.token)!.isClaimed = true;
    if (event.type === 'hookClosed' || (event.type === 'hookClaimed' && event.conflict)) hooks.delete(event.token);
  }
  return hooks;
}

/** The acknowledged messages that may still wait, and that nobody has read. */
function owed(world: World): Sent[] {
  const read = new Set([...world.ledger.runs.values()].flatMap(reads).map(({ label }) => label));
  const soonMs = world.time.now() + 4 * world.config.maxSkewMs + 60_000;
  return sentMessages(world).filter(
    ({ outcome, label, keepUntilMs = 0 }) => outcome === 'acknowledged' && keepUntilMs > soonMs && !read.has(label),
  );
}

export const hookMessagesOnce: Check = {
  onCommit(demand, { ledger }, { run, events }) {
    if (!events.some(({ type }) => type === 'hookClaimed')) return;
    for (const [token, { isClaimed }] of openHooks(run)) {
      const rival = ledger.openRuns.find((other) => other !== run && openHooks(other).get(token)?.isClaimed);
      demand(!isClaimed || !rival, () => `${run.name} and ${rival!.name} both hold "${token}"`);
    }
  },

  atRest(demand, world) {
    for (const run of world.ledger.openRuns) {
      for (const [token, { once, isClaimed }] of openHooks(run)) {
        demand(isClaimed, () => `Nothing is queued, but ${run.name} waits for its claim of "${token}"`);
        const arrived = arrivals(run).map(({ label }) => label);
        const missing = owed(world).filter((sent) => sent.token === token && !arrived.includes(sent.label));
        demand(once || missing.length === 0, () => `${missing[0].label} waits, though ${run.name} holds "${token}"`);
      }
    }
  },

  atEnd(demand, world) {
    const sent = sentMessages(world);
    const arrived = [...world.ledger.runs.values()].flatMap(arrivals);
    const read = firstTimeRuns(world)
      .flatMap(reads)
      .sort((a, b) => a.step - b.step);
    for (const { label, outcome, keepUntilMs } of sent) {
      const times = read.filter((message) => message.label === label).length;
      demand(times <= 1, () => `${label} was read ${times} times`);
      const takers = new Set(arrived.filter((message) => message.label === label).map(({ tenure }) => tenure)).size;
      const [least, most] = [Number(outcome === 'acknowledged'), Number(outcome !== 'refused')];
      if (!keepUntilMs)
        demand(takers >= least && takers <= most, () => `${label} was ${outcome}, and taken ${takers} times`);
    }

    for (const { token, label } of owed(world)) {
      const [entry] = world.server.recordsOf('hooks', `token.${secretKey(token)}`);
      const kept = (entry ? decode<{ kept: { id: string }[] }>(entry.value, token).kept : []).flatMap(({ id }) =>
        world.server.recordsOf('hooks', `message.${id}`).map(({ value }) => decode<any>(value, id)),
      );
      // A large message lies in a blob, and is not opened here.
      const isKept = kept.some(
        (message) => message === null || (message.value && valueOf(message.value).label === label),
      );
      demand(isKept, () => `${label} was acknowledged, and is neither read nor kept`);
    }

    const latest = new Map<string, number>();
    for (const { label } of read) {
      const position = sent.findIndex((message) => message.label === label);
      const { sender, token, outcome } = sent[position];
      // A call that gave up, or whose caller died, may land after later ones. A retry may bring one that had expired.
      if (outcome !== 'acknowledged' || (sent[position].keepUntilMs ?? Infinity) < world.time.now()) continue;
      const before = latest.get(sender + token) ?? -1;
      demand(position > before, () => `${sent[before].label} was read before ${label}`);
      latest.set(sender + token, position);
    }
  },
};
