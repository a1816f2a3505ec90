import { TASK_LANES } from '../engine/lanes';
import type { ClockLead, StreamFacts } from '../storage/server-facts';
import type { Inspector } from '../storage/store';
import type { Notes } from './report';
import { checkAccount, checkStreams, checkVersions } from './server-rules';

export interface ServerFacts {
  /** By server name. */
  versions: Map<string, string>;
  clocks: [name: string, lead: ClockLead][];
}

/** An ordinary login cannot list the servers. It hears only from its own, and from those that lead a stream. */
export function serversOf({ server }: Inspector, streams: StreamFacts[]): ServerFacts {
  const facts: ServerFacts = { versions: new Map([[server.name, server.version]]), clocks: [] };
  for (const { leader } of streams) {
    if (leader.version) facts.versions.set(leader.name, leader.version);
    if (leader.clock) facts.clocks.push([`the server ${leader.name}`, leader.clock]);
  }
  return facts;
}

/** The checks of NATS that only read, and that a node therefore makes as it starts. */
export async function checkServers(
  notes: Notes,
  inspector: Inspector,
  { versions }: ServerFacts,
  streams: StreamFacts[],
  partitions: number,
): Promise<void> {
  checkVersions(notes, versions);
  checkStreams(notes, streams);
  for (const account of (await notes.attempt(['limits', 'room'], () => inspector.account())) ?? []) {
    if (account.tier === undefined || streams.some(({ replicas }) => account.tier === `R${replicas}`))
      checkAccount(notes, account, Math.max(partitions, TASK_LANES.length));
  }
}
