// Temporal's SDK, with a client and a worker in this process, against its development server. With sync off its SQLite
// is in memory, and with sync on in a file. It is no production cluster.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { startTemporal, TEMPORAL_ADDRESS } from '../../support/temporal.mjs';
import { scratchFolder } from '../servers.mjs';

const require = createRequire(new URL('../peers/', import.meta.url));
const { Client } = require('@temporalio/client');
const { DefaultLogger, NativeConnection, Runtime, Worker } = require('@temporalio/worker');

/** More than are ever in flight. */
const SLOTS = 1_000;
const RATE_LIMITS = ['history.persistenceMaxQPS', 'matching.persistenceMaxQPS', 'history.transferProcessorMaxPollRPS'];

export async function start({ sync, mode }) {
  const pragmas = ['journal_mode=wal', 'synchronous=2'].flatMap((pragma) => ['--sqlite-pragma', pragma]);
  await startTemporal({
    flags: sync ? ['--db-filename', join(scratchFolder(), 'temporal.db'), ...pragmas] : [],
    // It gets its fast paths, as jetmesh does, and no limit on its rate.
    settings: ['system.enableActivityEagerExecution=true', ...RATE_LIMITS.map((name) => `${name}=1000000`)],
  });
  Runtime.install({ logger: new DefaultLogger('ERROR') });
  const connection = await NativeConnection.connect({ address: TEMPORAL_ADDRESS });
  const taskQueue = 'bench';
  const worker = await Worker.create({
    connection,
    taskQueue,
    workflowsPath: require.resolve('./temporal-workflows.js'),
    activities: { echo: async (value) => value },
    maxConcurrentWorkflowTaskExecutions: SLOTS,
    maxConcurrentActivityTaskExecutions: SLOTS,
    maxCachedWorkflows: SLOTS,
  });
  void worker.run();
  const { workflow } = new Client({ connection });
  return {
    // The best of a sweep from 4 to 256.
    inFlight: mode === 'local' ? 256 : 16,
    // Its runs end in waves some seconds apart.
    leastSeconds: 10,
    // The server is this process's only child. Its id is read from /proc, which numbers processes as the host does.
    serverPid: readFileSync('/proc/thread-self/children', 'utf8').split(' ').filter(Boolean),
    run: ({ id, ...input }) =>
      workflow.execute('echoes', { taskQueue, workflowId: id, requestEagerStart: true, args: [input, mode] }),
  };
}
