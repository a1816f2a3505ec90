// DBOS runs steps in this process and checkpoints them in Postgres. In direct mode the caller runs the workflow;
// in queue mode it is enqueued, and the caller polls for its result.
import { createRequire } from 'node:module';
import { startPostgres } from '../servers.mjs';

const { DBOS } = createRequire(new URL('../peers/', import.meta.url))('@dbos-inc/dbos-sdk');

export async function start({ sync, mode, libraries }) {
  const checkInput = libraries ? (await import('../libraries-input.mjs')).checkInput : (input) => input;
  const echo = (value) => DBOS.runStep(async () => value, { name: 'echo' });
  const echoes = DBOS.registerWorkflow(
    async (input) => {
      let { steps, parallel, payload } = checkInput(input);
      if (parallel) return Promise.all(Array.from({ length: steps }, () => echo(payload)));
      for (let step = 0; step < steps; step++) payload = await echo(payload);
      return payload;
    },
    { name: 'echoes' },
  );
  const { url, pid } = await startPostgres(sync);
  const telemetry = { enableOTLP: false, tracingEnabled: false };
  DBOS.setConfig({ name: 'bench', systemDatabaseUrl: url, systemDatabasePoolSize: 8, logLevel: 'error', ...telemetry });
  await DBOS.launch();

  // Quick polling wins when idle and wastes CPU under load, so each workload gets what suits it.
  let queueName;
  let pollingIntervalMs;
  async function pollEvery(intervalMs) {
    if (mode !== 'queue') return;
    [queueName, pollingIntervalMs] = [`every-${intervalMs}`, intervalMs];
    await DBOS.registerQueue(queueName, { minPollingIntervalMs: Math.min(intervalMs, 20) });
  }
  await pollEvery(100);

  return {
    // The best of a sweep from 8 to 512. Syncs are shared, so they want more at once.
    inFlight: mode === 'queue' ? 64 : sync ? 256 : 8,
    serverPid: pid,
    beforeLatency: () => pollEvery(2),
    async run({ id, ...input }) {
      const handle = await DBOS.startWorkflow(echoes, { workflowID: id, queueName })(input);
      return handle.getResult(queueName && { pollingIntervalMs });
    },
  };
}
