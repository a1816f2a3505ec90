import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'jetmesh/client';
import type { WorkerOptions } from 'jetmesh/worker';
import { readLines } from '../chaos/evidence';
import { freePorts } from '../../scripts/free-ports.mjs';
import { startNats } from '../support/cluster';
import { keepTrying } from '../support/keep-trying';
import { type NodeProcess, startNode } from '../support/node-process';

export const taskQueue = 'drill';

export type Site = Awaited<ReturnType<typeof openSite>>;

/** One server, and a way to add node processes that run the staged drill code. */
export async function openSite(stagedDir: string) {
  const [monitorPort] = await freePorts(1);
  const server = await startNats({ config: `http: "127.0.0.1:${monitorPort}"` });
  const { address } = server;
  const activityLog = join(server.dir, 'activities.jsonl');
  writeFileSync(activityLog, '');
  const client = new Client({ address });
  const nodes: NodeProcess[] = [];
  const begins = () => readLines<{ workflowId: string; attempt: number; pid: number; atMs: number }>(activityLog);
  return {
    server,
    client,
    activityLog,
    begins,
    /** What all its nodes have printed. */
    log: () => readFileSync(join(server.dir, 'nodes.log'), 'utf8'),
    async addNode(extra: Partial<WorkerOptions> = {}, waits = false) {
      const options = { address, taskQueue, workflowsPath: join(stagedDir, 'workflows.js'), ...extra };
      const node = await startNode(stagedDir, { options, activityLog, waits }, join(server.dir, 'nodes.log'));
      nodes.push(node);
      return node;
    },
    untilBegun: (count: number) =>
      keepTrying(async () => {
        const { length } = await begins();
        if (length < count) throw new Error(`Only ${length} of ${count} activities have begun`);
      }, 120_000),
    /** Asks the server's monitoring port, which adds nothing to its count of messages. */
    monitor: async (path: string): Promise<any> => (await fetch(`http://127.0.0.1:${monitorPort}/${path}`)).json(),
    async close() {
      await Promise.all([...nodes.map((node) => node.kill()), client.connection.close()]);
      await server.stop();
    },
  };
}

/** Calls `work` with 0 to `count` - 1, `inFlight` at a time. */
export async function times(count: number, inFlight: number, work: (index: number) => Promise<unknown>) {
  let next = 0;
  const loop = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
}

export function median(values: number[]) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

export const rounded = (value: number) => Math.round(value * 10) / 10;
