import { Option } from 'commander';
import type { StoredPayload } from '../../../src/model/values';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { showBriefly, table } from '../output';

/** Of use to the engine, and noise to a reader. `--json` has them. */
const UNSHOWN = new Set(['seed', 'lineage', 'settings', 'leaves', 'stackTrace', 'historyLength', 'historySize']);

export const history = defineCommand<{ raw?: boolean }>({
  usage: 'history <workflowId>',
  summary: "List a run's events",
  examples: ['jetmesh history order-1'],
  options: [RUN_ID, new Option('--raw', 'print it as stored, for Worker.runReplayHistory')],
  async run({ flags, client, handle, print }) {
    if (flags.raw) {
      const json = JSON.stringify(await (await handle()).fetchHistory());
      return print(JSON.parse(json), json);
    }
    const { mapPayloads } =
      require('../../../src/payload/map-payloads') as typeof import('../../../src/payload/map-payloads');
    const { converter } = (await client()).core;
    const load = (stored: StoredPayload): StoredPayload => {
      try {
        return converter.fromStored(stored);
      } catch {
        return stored; // Without its codec a payload stays unread, and the events are still worth seeing.
      }
    };
    const stored = await converter.decode(await (await handle()).fetchHistory());
    const decoded = mapPayloads(stored, load);
    const rows = mapPayloads(stored, (payload) => new Shown(load(payload)) as StoredPayload).events.map(
      ({ eventId, atMs, type, ...details }) => [eventId, new Date(atMs), type, summarize(details).join(' ')],
    );
    print(decoded, table([['ID', 'TIME', 'EVENT', 'DETAILS'], ...rows]));
  },
});

/** Marks a user's value, whose members are not the event's own. */
class Shown {
  constructor(readonly value: unknown) {}
}

function summarize(record: object): string[] {
  const unwrap = (value: unknown): unknown => (value instanceof Shown ? value.value : value);
  return Object.entries(record).flatMap(([key, value]) => {
    if (value === undefined || UNSHOWN.has(key)) return [];
    if (Array.isArray(value)) return `${key}=${showBriefly(value.map(unwrap))}`;
    const isRecord = typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
    return isRecord ? summarize(value) : `${key}=${showBriefly(unwrap(value))}`;
  });
}
