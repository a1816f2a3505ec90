// Three servers on loopback with the configuration that ops/ ships, which syncs every write.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { findServerBinary } from '../../dist/src/storage/server/binary.js';
import { freePorts } from '../../scripts/free-ports.mjs';
import { shippedConfig } from '../support/shipped-nats.mjs';
import { scratchFolder } from './servers.mjs';

const REPLICAS = 3;
const START_TIMEOUT_MS = 60_000;

/** Resolves once the servers can place a stream on all three. */
async function untilReady(options) {
  for (const giveUpAt = Date.now() + START_TIMEOUT_MS; ; await sleep(100)) {
    let nats;
    try {
      nats = await connect(options);
      const { streams } = await jetstreamManager(nats, { timeout: 1_000 });
      await streams.add({ name: 'probe', num_replicas: REPLICAS });
      return await streams.delete('probe');
    } catch (cause) {
      if (Date.now() > giveUpAt) throw new Error('The cluster did not start.', { cause });
    } finally {
      await nats?.close();
    }
  }
}

export async function startCluster() {
  const [binary, ports] = await Promise.all([findServerBinary(), freePorts(3 * REPLICAS)]);
  const addresses = ports.map((port) => `127.0.0.1:${port}`);
  const [clients, routes, monitors] = [0, 1, 2].map(() => addresses.splice(0, REPLICAS));
  const login = { user: 'jetmesh', pass: randomUUID() };
  const servers = [];
  // Registered before the folders are, so that nothing writes to them while they are removed.
  process.on('exit', () => servers.forEach((server) => server.kill('SIGKILL')));
  for (let index = 0; index < REPLICAS; index++) {
    const dataDir = scratchFolder();
    const path = join(dataDir, 'nats.conf');
    writeFileSync(
      path,
      shippedConfig({ clients: clients[index], routes: routes[index], monitor: monitors[index], dataDir }),
    );
    const variables = {
      NATS_NAME: `nats-${index + 1}`,
      NATS_ROUTES: routes.map((route) => `nats://route:${login.pass}@${route}`),
      NATS_PASSWORD: login.pass,
      NATS_ROUTE_PASSWORD: login.pass,
      NATS_ADMIN_PASSWORD: login.pass,
    };
    const env = Object.fromEntries(Object.entries(variables).map(([name, value]) => [name, JSON.stringify(value)]));
    servers.push(spawn(binary, ['--config', path], { env, stdio: 'ignore' }));
  }
  await untilReady({ servers: clients, ...login });

  /** Throws unless every stream that the engine made is on all three servers. */
  async function checkReplicas() {
    const nats = await connect({ servers: clients, ...login });
    for await (const { config } of (await jetstreamManager(nats)).streams.list()) {
      if (config.num_replicas !== REPLICAS) throw new Error(`${config.name} has ${config.num_replicas} replicas.`);
    }
    await nats.close();
  }
  return { address: clients, login, replicas: REPLICAS, pid: servers.map(({ pid }) => pid), checkReplicas };
}
