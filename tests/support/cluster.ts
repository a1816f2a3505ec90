import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { freePort, freePorts } from '../../scripts/free-ports.mjs';
import { findServerBinary } from '../../src/storage/server/binary';
import { freeze } from './process-table';
import { keepTrying } from './keep-trying';
import { startRoutes } from './routes';

export type TestServer = Awaited<ReturnType<typeof startNats>>;

/** A nats-server on loopback with extra configuration, which a test may kill, restart and freeze. */
export async function startNats({
  config = '',
  jetstream = '' as string | false,
  name = 'test',
  port = 0,
  parentDir = tmpdir(),
} = {}) {
  const binary = await findServerBinary();
  port ||= await freePort();
  const dir = mkdtempSync(join(parentDir, `jetmesh-${name}-`));
  const storage = jetstream === false ? '' : `jetstream { store_dir: ${JSON.stringify(dir)}\n${jetstream} }`;
  writeFileSync(join(dir, 'conf'), `server_name: ${name}\n${storage}\n${config}\n`);
  let child: ChildProcess;
  const killNow = () => void child.kill('SIGKILL');

  async function launch() {
    child = spawn(binary, ['-c', join(dir, 'conf'), '-a', '127.0.0.1', '-p', String(port)], {
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    child.stderr!.pipe(createWriteStream(join(dir, 'log'), { flags: 'a' }).on('error', () => {}));
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.on('close', () => reject(new Error(`nats-server exited:\n${log}`)));
      child.stderr!.on('data', function onLog(text) {
        // After a kill it can log a line for every message.
        log = log.slice(-20_000) + text;
        if (!log.includes('Server is ready')) return;
        child.stderr!.off('data', onLog).resume();
        resolve();
      });
    });
  }

  async function kill(signal: NodeJS.Signals = 'SIGKILL') {
    if (child.exitCode !== null || child.signalCode !== null) return;
    child.kill(signal);
    await once(child, 'exit');
  }

  await launch();
  process.on('exit', killNow);
  return {
    name,
    /** Holds its configuration, data and log. */
    dir,
    port,
    address: `127.0.0.1:${port}`,
    get pid() {
      return child.pid!;
    },
    kill,
    /** On the same port and data. */
    restart: () => kill().then(launch),
    freeze: () => void (child.kill(0) && freeze(child.pid!)),
    thaw: () => void child.kill('SIGCONT'),
    async stop() {
      await kill();
      process.off('exit', killNow);
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** Three servers. Resolves once they can place a stream with three replicas. If `proxied`, their `routes` can be broken. */
export async function startCluster({ jetstream = '', advertise = true, proxied = false, parentDir = tmpdir() } = {}) {
  const ports = await freePorts(9);
  const routes = proxied ? await startRoutes(ports.slice(3, 6)) : undefined;
  const direct = ports.slice(3, 6).map((port) => `"nats://127.0.0.1:${port}"`);
  const servers = await Promise.all(
    [0, 1, 2].map((index) =>
      startNats({
        name: `n${index}`,
        port: ports[index],
        jetstream,
        parentDir,
        config: `server_tags: ["zone:${index}", "disk:ssd"]
          http: "127.0.0.1:${ports[6 + index]}"
          cluster { name: test, listen: "127.0.0.1:${ports[3 + index]}", no_advertise: ${!advertise}
            ${routes?.configOf(index) ?? `routes: [${direct}]`} }`,
      }),
    ),
  );
  const addresses = servers.map(({ address }) => address);
  async function stop() {
    await Promise.all(servers.map((server) => server.stop()));
    routes?.stop();
  }

  /** Asks the JetStream API until it gives an answer that `read` accepts. */
  function ask<T>(path: string, request: object | undefined, read: (reply: any) => T | undefined) {
    const attempt = async () => {
      const nats = await connect({ servers: addresses, reconnect: false, timeout: 1000 });
      try {
        const reply = await nats.request(`$JS.API.${path}`, request && JSON.stringify(request), { timeout: 1000 });
        const result = read(reply.json());
        if (!result) throw new Error(`${path} answered ${reply.string()}`);
        return result;
      } finally {
        await nats.close();
      }
    };
    return keepTrying(attempt, 40_000);
  }

  try {
    await ask('STREAM.CREATE.probe', { name: 'probe', num_replicas: 3 }, (reply) => !reply.error);
    await ask('STREAM.DELETE.probe', undefined, (reply) => reply.success || reply.error.err_code === 10059);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    servers,
    addresses,
    routes,
    stop,
    ask,
    /** Resolves once each server says that all its streams and consumers have a leader and are current. */
    healthy: (timeoutMs = 120_000) =>
      keepTrying(async () => {
        for (const port of ports.slice(6)) {
          const reply = await fetch(`http://127.0.0.1:${port}/healthz`, { signal: AbortSignal.timeout(5_000) });
          const text = await reply.text();
          if (!reply.ok) throw new Error(`The cluster has not recovered: ${text}`);
        }
      }, timeoutMs),
    /** The server that leads a stream, or one of its consumers. */
    leaderOf: (stream: string, consumer?: string) =>
      ask(consumer ? `CONSUMER.INFO.${stream}.${consumer}` : `STREAM.INFO.${stream}`, undefined, (reply) =>
        servers.find(({ name }) => name === reply.cluster?.leader),
      ),
  };
}
