import { Option } from 'commander';
import type { History } from '../../../src/sdk/client';
import type { Call } from '../../../src/access/core';
import { delay } from '../../../src/base/clock';
import type { Target } from '../../../src/engine/events';
import type { StoredPayload } from '../../../src/model/values';
import type { Converter } from '../../../src/payload/converter';
import { retryStoreFor, withRetries } from '../../../src/storage/retries';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { toJsonValue } from '../../../src/payload/json-value';
import { escapeControls, remark, showBriefly, table } from '../output';

/** Fields that only the engine needs, which the table leaves out. `--json` includes them. */
const UNSHOWN = new Set(['seed', 'lineage', 'settings', 'leaves', 'stackTrace', 'historyLength', 'historySize']);
const FOLLOW_EVERY_MS = 250;
const HEADING = ['ID', 'TIME', 'EVENT', 'DETAILS'];
/** `--follow` prints rows as they come, so it uses fixed column widths. */
const FOLLOWED_WIDTHS = [5, 24, 23, 0];

export const history = defineCommand<{ raw?: boolean; follow?: boolean; runId?: string }>({
  usage: 'history <workflowId>',
  summary: "List a run's events",
  examples: ['jetmesh history order-1', 'jetmesh history order-1 --follow'],
  options: [
    RUN_ID,
    new Option('--follow', 'print new events too, until the run closes; with --json, one a line'),
    new Option('--raw', 'print it as stored, for Worker.runReplayHistory').conflicts('follow'),
  ],
  async run({ args: [workflowId], flags, client, handle, print }) {
    const run = await handle();
    const { core } = await client();
    if (flags.follow) return core.call((call) => follow(call, { workflowId, runId: flags.runId }, Boolean(flags.json)));
    const stored = await run.fetchHistory();
    if (flags.raw) {
      const json = JSON.stringify(stored);
      return print(JSON.parse(json), json);
    }
    const { events, rows } = await read(core.converter, stored.events);
    print({ ...stored, events }, table([HEADING, ...rows]));
  },
});

async function follow(call: Call, target: Target, isJson: boolean): Promise<void> {
  const { findRun } = require('../../../src/access/lookup') as typeof import('../../../src/access/lookup');
  const { mesh, converter } = call;
  const storeRetry = retryStoreFor(mesh.clock, Infinity);
  const { workflowId } = target;
  const lineOf = (row: unknown[]): string =>
    row.map((cell, column) => table([[cell]]).padEnd(FOLLOWED_WIDTHS[column])).join('  ');
  let { run } = await findRun(call, target);
  if (!isJson) process.stdout.write(`${lineOf(HEADING)}\n`);
  for (let known = 0; process.stdout.writable;) {
    const fresh = await withRetries(storeRetry, () => mesh.runs.readEventsAfter(workflowId, run, known));
    const { events, rows } = await read(
      converter,
      fresh.map((event) => ({ eventId: ++known, ...event })),
    );
    const lines = isJson ? events.map((event) => JSON.stringify(toJsonValue(event))) : rows.map(lineOf);
    if (lines.length > 0) process.stdout.write(`${escapeControls(lines.join('\n'))}\n`);
    if (run.status !== 'RUNNING') break;
    await delay(mesh.clock, FOLLOW_EVERY_MS);
    ({ run } = await findRun({ ...call, storeRetry }, { workflowId, runId: run.runId }));
  }
  if (run.nextRunId) remark(`The workflow goes on as run ${run.nextRunId}.`);
}

async function read(converter: Converter, given: History['events']): Promise<{ events: object[]; rows: unknown[][] }> {
  const { mapPayloads } =
    require('../../../src/payload/map-payloads') as typeof import('../../../src/payload/map-payloads');
  const load = (stored: StoredPayload): StoredPayload => {
    try {
      return converter.fromStored(stored);
    } catch {
      return stored; // Without its codec a payload stays unread, and the events are still worth seeing.
    }
  };
  const events = await converter.decode(given);
  const rows = mapPayloads(events, (payload) => new Shown(load(payload)) as StoredPayload).map(
    ({ eventId, atMs, type, ...details }) => [eventId, new Date(atMs), type, summarize(details).join(' ')],
  );
  return { events: mapPayloads(events, load), rows };
}

/** Wraps a user's value, so that its properties are not listed as fields of the event. */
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
