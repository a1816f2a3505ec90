// Stands in for `docker compose`, with plain processes on loopback. They get their commands and variables from the
// project's own copy of ops/. No image is built or pulled, and Prometheus and Grafana are left out.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv, promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { build } from '../../../scripts/dockerfile.mjs';
import { freePort, freePorts } from '../../../scripts/free-ports.mjs';
import { findServerBinary } from '../../../src/storage/server/binary';
import { scratchFolder } from '../../support/processes';
import { shippedConfig } from '../../support/shipped-nats.mjs';

type Variables = Record<string, string>;

/** `firstPort` takes the place of 4222. Gives a function that carries out the words after `docker compose`. */
export async function composeStandIn(project: string, firstPort: number) {
  const read = (path: string) => readFileSync(join(project, 'ops', path), 'utf8');
  const { services } = parse(read('compose.yaml'), { merge: true });
  const secrets = parseEnv(read('.env')) as Variables;
  const ports = [firstPort, ...(await freePorts(8))];
  const at = (index: number) => `127.0.0.1:${ports[index]}`;
  const stops: (() => Promise<unknown>)[] = [];
  const down = async () => void (await Promise.all(stops.splice(0).map((stop) => stop())));

  function variablesOf(service: string): Variables {
    const fill = (text: string) =>
      text
        .replace(/\$\{(\w+)(?::-(\w+))?[^}]*\}/g, (_, name, fallback) => secrets[name] ?? fallback ?? expect.fail(name))
        .replace(/nats-(\d):([46])222/g, (_, number, kind) => at(Number(number) + (kind === '4' ? -1 : 2)));
    const entries = Object.entries<string>(services[service].environment);
    return Object.fromEntries(entries.map(([name, text]) => [name, fill(text)]));
  }

  function start([command, ...args]: string[], options: { cwd?: string; env: Variables }) {
    const child = spawn(command, args, options);
    const closed = once(child, 'close');
    stops.push(() => (child.kill('SIGKILL'), closed));
    // Hooks run in reverse, so a process ends before its folders are removed.
    onTestFinished(down);
    let log = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text));
    return () => log;
  }

  async function startServer(index: number) {
    const conf = shippedConfig({
      clients: at(index),
      routes: at(3 + index),
      monitor: at(6 + index),
      dataDir: scratchFolder(),
    });
    const path = join(scratchFolder({ conf }), 'conf');
    start([await findServerBinary(), '--config', path], { env: variablesOf(`nats-${index + 1}`) });
    const health = async () => (await fetch(`http://${at(6 + index)}/healthz`)).status;
    await expect.poll(health, { timeout: 60_000 }).toBe(200);
  }

  /** The RUN steps need the npm registry, so the image borrows the project's packages. `check:ops` runs those steps. */
  function buildImage() {
    const folder = scratchFolder({
      Dockerfile: read('Dockerfile').replace(/^RUN .*\n/gm, ''),
      'Dockerfile.dockerignore': read('Dockerfile.dockerignore'),
    });
    const built = build(join(folder, 'Dockerfile'), project, folder);
    symlinkSync(join(project, 'node_modules'), join(built.cwd, 'node_modules'));
    return built;
  }

  async function startNode() {
    const http = { JETMESH_HTTP_HOST: '127.0.0.1', JETMESH_HTTP_PORT: String(await freePort()) };
    const options = { cwd: image.cwd, env: { ...image.env, ...variablesOf('node'), ...http } };
    await expect.poll(start(image.command, options), { timeout: 60_000 }).toContain('jetmesh is ready');
    await promisify(execFile)(image.healthCheck[0], image.healthCheck.slice(1), options);
  }

  const image = buildImage();
  let nodes = 0;
  return async (words: string): Promise<void> => {
    if (words === '-f ops/compose.yaml down --volumes') return down();
    const [, scale = services.node.deploy.replicas] =
      /^-f ops\/compose\.yaml up (?:--build )?--wait(?: --scale node=(\d+))?$/.exec(words) ??
      expect.fail(`Nothing stands in for: docker compose ${words}`);
    if (nodes === 0) await Promise.all([0, 1, 2].map(startServer));
    await Promise.all(Array.from({ length: Number(scale) - nodes }, startNode));
    nodes = Number(scale);
  };
}
