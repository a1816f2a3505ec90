// Drives runs of one bundle by hand, so that a test decides how their activations interleave.
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { afterAll } from 'vitest';
import { whenOver } from '../../../src/base/coroutine';
import { systemClock, systemRandom } from '../../../src/storage/system';
import { loggerFrom } from '../../../src/base/logger';
import { SeededRandom } from '../../../src/base/seeded-random';
import { loadConverter } from '../../../src/payload/converter';
import { loadBundle } from '../../../src/sandbox/bundler/load-bundle';
import { RerunError } from '../../../src/sandbox/execution/module-state';
import { replayJournal } from '../../../src/sandbox/execution/replay';
import { SANDBOX } from '../../../src/sdk/sandbox';

const root = mkdtempSync(join(tmpdir(), 'jetmesh-sharing-'));
symlinkSync(process.env.LIBRARIES ?? join(process.cwd(), 'node_modules'), join(root, 'node_modules'));
afterAll(() => rmSync(root, { recursive: true }));

/** A small bundle is not shared. */
export const PADDING = `export const padding = '${'x'.repeat(8_000)}';`;

/** Counts in a built-in object, which all runs have in common. */
export const COUNT_LOAD = `Reflect.loads = (Reflect.loads ?? 0) + 1;`;

export function takeLoads(): number {
  const { loads = 0 } = Reflect as { loads?: number };
  Reflect.deleteProperty(Reflect, 'loads');
  return loads;
}

export function project(files: Record<string, string>): string {
  const folder = mkdtempSync(join(root, 'project-'));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** A bundle whose workflow `main` calls `step`, which `source` declares, in each of four activations. */
export async function bundleOf(source: string, files: Record<string, string> = {}, preloadModules?: string[]) {
  const main = `
    import * as wf from 'jetmesh/workflow';
    ${source}
    ${PADDING}
    ${COUNT_LOAD}
    export async function main(id) {
      const seen = [];
      for (let turn = 0; turn < 4; turn++) {
        seen.push(JSON.stringify(await step(id * 10 + turn, id, turn)), Math.random(), wf.uuid4(), Date.now());
        await wf.sleep(1);
      }
      return seen;
    }`;
  const workflowsPath = join(project({ ...files, 'main.js': main }), 'main.js');
  const pathOf = (name: string) => (name in files ? join(dirname(workflowsPath), name) : undefined);
  const options = {
    payloadConverterPath: pathOf('converter.js'),
    workflowInterceptorModules: 'interceptors.js' in files ? [pathOf('interceptors.js')!] : undefined,
  };
  return (await bundleWorkflowCode({ workflowsPath, preloadModules, ...options })).code;
}

/** The same code, in a form that the loader takes for having no modules, and so evaluates whole for each run. */
export function unshared(code: string): string {
  return code.replace('\nexports.interceptors', '\n exports.interceptors');
}

export function hostOf(code: string) {
  const warnings: string[] = [];
  const logger = loggerFrom((_, message) => void warnings.push(message));
  const parts = { namespace: 'default', clock: systemClock, random: systemRandom, logger, warnings };
  return { ...SANDBOX, ...parts, code: loadBundle(code, SANDBOX), converter: loadConverter(undefined) };
}

/** Takes turns among `count` runs at random, and now and then drops one from memory, to be replayed. */
export async function interleave(code: string, count = 8, taskTimeoutMs?: number) {
  const host = hostOf(code);
  const order = new SeededRandom('order');
  const results: unknown[] = [];
  let reruns = 0;
  const open = Array.from({ length: count }, (_, id) => {
    const spec = { workflowType: 'main', taskQueue: '', args: [host.converter.toStored(id, 'result')], taskTimeoutMs };
    const lineage = { chainId: '', chainStartedAtMs: 0, attempt: 1 };
    const events: any[] = [{ type: 'started', atMs: 1e12 + 1_000 * id, spec, lineage, seed: `seed ${id}` }];
    return { id, events, execution: undefined as any };
  });
  while (open.length > 0) {
    const run = open[Math.floor(order.fraction() * open.length)];
    const { id, events } = run;
    const mark = {
      type: 'activated',
      atMs: events.at(-1).atMs + 1,
      historyLength: events.length,
      historySize: 0,
      seed: events.length === 1 ? `secret ${id}` : undefined,
    };
    if (order.fraction() < 0.1) run.execution = undefined;
    try {
      run.execution ??= await replayJournal(host, { workflowId: `id ${id}`, runId: `run ${id}` }, events);
      const commands = await whenOver(run.execution.activate(mark));
      const last = commands.at(-1);
      if (last.type === 'timerStarted') {
        const fired = { type: 'timerFired', seq: last.seq, atMs: mark.atMs };
        events.push(mark, ...commands, fired);
        run.execution.catchUp([fired]);
        continue;
      }
      results[id] = last.outcome.result ? host.converter.fromStored(last.outcome.result) : last.outcome.failure.message;
    } catch (error) {
      if (error instanceof RerunError) {
        run.execution = undefined;
        reruns++;
        continue;
      }
      results[id] = String(error);
    }
    open.splice(open.indexOf(run), 1);
  }
  return { results, reruns, loads: takeLoads(), warnings: host.warnings };
}
