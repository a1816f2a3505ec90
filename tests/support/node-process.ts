import { fork } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import type { Connection } from 'jetmesh/client';
import type { GraphApp } from 'jetmesh/graph';
import { Worker, type WorkerOptions } from 'jetmesh/worker';
import { freeze } from './process-table';

export type NodeProcess = Awaited<ReturnType<typeof startNode>>;

export interface NodePlan {
  options: Omit<WorkerOptions, 'activities'>;
  /** Where its activities keep their log. */
  activityLog?: string;
  /** It does all that is slow, and then takes no work until its `join` is called. */
  waits?: boolean;
}

/** Starts `node.js` of a staged folder, and resolves once it takes work. It does not outlive this process. */
export async function startNode(stagedDir: string, plan: NodePlan, logFile?: string) {
  const log = logFile ? openSync(logFile, 'a') : 'inherit';
  const child = fork(join(stagedDir, 'node.js'), [JSON.stringify(plan)], {
    execArgv: ['--expose-gc'],
    stdio: ['ignore', log, log, 'ipc'],
  });
  if (log !== 'inherit') closeSync(log);
  const killNow = () => void child.kill('SIGKILL');
  process.setMaxListeners(100).on('exit', killNow);
  const exited = once(child, 'exit').then(([code, signal]) => {
    process.off('exit', killNow);
    return (code ?? signal) as number | NodeJS.Signals;
  });
  const answer = () =>
    Promise.race([
      once(child, 'message').then(([message]) => message),
      exited.then((status) => Promise.reject(new Error(`The node exited with ${status}. See ${logFile ?? 'above'}.`))),
    ]);
  await answer();
  return {
    pid: child.pid!,
    exited,
    kill: (signal: NodeJS.Signals = 'SIGKILL') => (child.kill(signal), exited),
    freeze: () => void (child.kill(0) && freeze(child.pid!)),
    thaw: () => void child.kill('SIGCONT'),
    join: (): Promise<unknown> => (child.send('join'), answer()),
    /** Resolves when the node's event loop, blocked for so long, turns again. Its `node.js` must pass `block`. */
    block: (blockMs: number): Promise<unknown> => (child.send({ blockMs }), answer()),
    /** After a garbage collection. */
    memory: (): Promise<NodeJS.MemoryUsage> => (child.send('memory'), answer()),
  };
}

export function nodePlan(): NodePlan {
  return JSON.parse(process.argv[2]);
}

/** The other side of `startNode`: serves until SIGTERM. A graph app may share its connection and its life. */
export async function serveAsNode(
  activities: object,
  others?: { connection: Connection; app: Promise<GraphApp>; block(blockMs: number): Promise<void> },
) {
  process.on('disconnect', () => process.exit(1));
  process.on('message', (message: 'memory' | 'join' | { blockMs: number }) => {
    if (message === 'join') return;
    if (message !== 'memory') return void others!.block(message.blockMs).then(() => process.send!('unblocked'));
    globalThis.gc!();
    process.send!(process.memoryUsage());
  });
  const shared = others && { address: undefined, connection: others.connection };
  const worker = await Worker.create({ ...nodePlan().options, ...shared, activities });
  if (nodePlan().waits) await (process.send!('waiting'), once(process, 'message'));
  const running = worker.run();
  const [, app] = await Promise.all([worker.ready(), others?.app]);
  process.send!('ready');
  await running;
  await app?.stop();
  process.exit(0);
}
