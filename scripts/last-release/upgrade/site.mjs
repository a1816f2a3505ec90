// A NATS server with a login for each role, and the processes of two releases that use it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findServerBinary } from '../../../dist/src/storage/server/binary.js';
import { packageOf, WORKING_TREE } from '../../../tests/bench/checkouts.mjs';
import { freePort } from '../../free-ports.mjs';
import { COMMIT } from '../selection.mjs';

const PASSWORD = 'a-password-for-this-check-alone';
const PATIENCE_MS = 100_000;

export const [OLD, NEW] = [COMMIT, WORKING_TREE].map(packageOf);
for (const release of [OLD, NEW]) cpSync(join(import.meta.dirname, 'app'), join(release, 'app'), { recursive: true });

export const scratch = mkdtempSync(join(tmpdir(), 'jetmesh-upgrade-'));
export const EXECUTIONS = join(scratch, 'executions');
/** Every process that was started, with what it has printed. */
export const processes = [];
process.on('exit', () => {
  for (const { child } of processes) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 });
});

export async function until(what, isSo, everyMs = 100) {
  for (const deadline = Date.now() + PATIENCE_MS; !(await isSo()); await sleep(everyMs))
    assert.ok(Date.now() < deadline, `Waited in vain until ${what}.`);
}

function launch(name, program, args, options) {
  const child = spawn(program, args, options);
  const started = { name, child, stdout: '', stderr: '', exited: once(child, 'close').then(([code]) => code) };
  for (const stream of ['stdout', 'stderr']) child[stream].on('data', (text) => (started[stream] += text));
  started.stop = (signal = 'SIGTERM') => (child.kill(signal), started.exited);
  started.prints = (text, times = 1) =>
    until(`${name} printed "${text}"`, () => {
      if ((started.stdout + started.stderr).split(text).length > times) return true;
      assert.equal(child.exitCode, null, `${name} has exited:\n${started.stdout}${started.stderr}`);
      return false;
    });
  processes.push(started);
  return started;
}

export async function startSite() {
  const address = `127.0.0.1:${await freePort()}`;
  const folder = mkdtempSync(join(scratch, 'site-'));
  const config = join(folder, 'nats.conf');
  const roles = { operator: {} };
  const loginOf = (user) => ({ address, user, pass: PASSWORD, inboxPrefix: roles[user].inboxPrefix });

  function writeConfig() {
    const users = Object.entries(roles).map(([user, { permissions }]) => ({ user, password: PASSWORD, permissions }));
    const jetstream = { store_dir: folder };
    writeFileSync(config, JSON.stringify({ listen: address, jetstream, authorization: { users } }, null, 2));
  }

  function run(name, release, role, args) {
    const env = {
      PATH: process.env.PATH,
      HOME: folder,
      EXECUTIONS,
      JETMESH_HTTP_PORT: '0',
      JETMESH_ADDRESS: address,
      JETMESH_USER: role,
      JETMESH_PASS: PASSWORD,
      JETMESH_INBOX_PREFIX: roles[role].inboxPrefix,
    };
    return launch(name, process.execPath, args, { cwd: release, env });
  }

  const command = (release, args, role = 'operator', name = `jetmesh ${args[0]}`) =>
    run(name, release, role, ['dist/mesh-node/cli/main.js', ...args]);

  /** Runs a command that must succeed, and gives its JSON. */
  async function jetmesh(release, ...args) {
    const started = command(release, [...args, '--json']);
    assert.equal(await started.exited, 0, `jetmesh ${args.join(' ')} failed:\n${started.stdout}${started.stderr}`);
    return JSON.parse(started.stdout);
  }

  writeConfig();
  const server = launch('nats-server', await findServerBinary(), ['--config', config]);
  await server.prints('Server is ready');
  let reloads = 0;

  return {
    loginOf,
    command,
    jetmesh,
    client: (name, release) => run(name, release, 'client', ['app/client.mjs', name]),
    async grantRoles(release) {
      for (const role of ['client', 'node']) roles[role] = await jetmesh(release, 'permissions', role);
      roles.activities = await jetmesh(release, 'permissions', 'activities', '--task-queue', 'work');
      writeConfig();
      server.child.kill('SIGHUP');
      await server.prints('Reloaded server configuration', ++reloads);
    },
  };
}
