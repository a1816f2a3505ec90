import { resolve } from 'node:path';
import { findFile, locateModule } from '../../../src/payload/load-module';
import type { EmbeddedServer } from '../../../src/sdk';
import { offerSignalQueue, startQueue } from '../../../src/storage/public-queues';
import { defineCommand } from '../command';
import { connect } from '../connect';
import { type GlobalFlags, setting, wholeNumber } from '../flags';
import { NODE_OPTIONS, type NodeFlags, Service } from '../serve';

type DevFlags = NodeFlags & { port?: number; dataDir: string; reload: boolean };

const LOOK_EVERY_MS = 500;

export const dev = defineCommand<DevFlags>({
  usage: 'dev',
  summary: 'Run an embedded NATS server that keeps its data, and a node if given code',
  examples: ['jetmesh dev --workflows workflows.ts --activities activities.ts', 'jetmesh dev --port 7233'],
  options: [
    setting('-p, --port <port>', "on 127.0.0.1, or 0 for a free one; --address's or 4222 if unset").argParser(
      wholeNumber(0, 65_535),
    ),
    setting('--data-dir <folder>', 'where runs are kept').default('.jetmesh'),
    setting('--no-reload', 'keep the code that it started with, whatever is edited'),
    ...NODE_OPTIONS,
  ],
  async run({ flags }) {
    const { startServer } = require('../../../src/sdk') as typeof import('../../../src/sdk');
    const service = new Service(flags);
    await checkCodeExists(flags);
    const server = await startServer({ port: flags.port ?? portOf(flags.address), dataDir: flags.dataDir });
    await Promise.race([serve(service, server.address, flags), rejectOnExit(server)]).finally(() => server.stop());
    service.logger.info('Stopped.');
  },
});

/** A command typed in the wrong folder should say so first, and leave no data folder there. */
async function checkCodeExists(flags: DevFlags): Promise<void> {
  for (const kind of ['activities', 'flows', 'agents'] as const) {
    if (flags[kind] !== undefined) locateModule(flags[kind], `--${kind}`);
  }
  if (flags.workflows === undefined || findFile(resolve(flags.workflows))) return;
  // The bundler accepts more forms of a path than Node does, so it has the last word.
  const { bundleWorkflowCode } =
    require('../../../src/sandbox/bundler/bundle') as typeof import('../../../src/sandbox/bundler/bundle');
  await bundleWorkflowCode({ workflowsPath: flags.workflows, preloadModules: flags.preloadModules });
}

/** The port for the embedded server, chosen so that other commands find it when given the same address. */
function portOf(address = '127.0.0.1'): number {
  const local = /^(?:nats:\/\/)?(?:127\.0\.0\.1|localhost)(?::(\d+))?$/.exec(address);
  if (local) return Number(local[1] ?? 4222);
  throw new Error(
    'jetmesh dev starts a server of its own on 127.0.0.1, but --address or JETMESH_ADDRESS names another. ' +
      'Use "jetmesh node" to join that one, or give --port.',
  );
}

async function serve(service: Service, address: string, flags: DevFlags & GlobalFlags): Promise<void> {
  const connection = await connect({ address, namespace: flags.namespace });
  try {
    if (service.hasCode) return await service.serve(connection, address, { reload: flags.reload, hostsNats: true });
    const { namespace, partitions, shards, retention: retentionMs, activityLease: activityLeaseMs } = flags;
    // Programs that only need a server should still be free to choose the namespace's settings themselves.
    const settings = { partitions, shards, retentionMs, activityLeaseMs };
    if (Object.values(settings).some(Boolean)) {
      const { announceOwnChange } =
        require('../../../src/node/settings-watch') as typeof import('../../../src/node/settings-watch');
      await announceOwnChange(
        await connection.openMesh(namespace, settings),
        flags.identity ?? 'jetmesh dev',
        service.logger,
      );
    }
    const { FormatGuard } =
      require('../../../src/storage/format-guard') as typeof import('../../../src/storage/format-guard');
    const store = await connection.backend.open(namespace);
    await new FormatGuard(store, connection.backend.clock).check();
    await Promise.all([startQueue(store).ensure(), offerSignalQueue(store)]);
    await service.serveHttpOnly(connection, address);
  } finally {
    await connection.close();
  }
}

/**
 * Rejects when the embedded server dies. The polling timer also keeps this process alive, which the server does not.
 */
function rejectOnExit({ pid }: EmbeddedServer): Promise<never> {
  return new Promise((_, reject) => {
    setInterval(() => {
      try {
        process.kill(pid, 0);
      } catch {
        reject(new Error('The embedded NATS server has died. Run jetmesh dev again: its runs are on disk.'));
      }
    }, LOOK_EVERY_MS);
  });
}
