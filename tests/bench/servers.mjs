// Throwaway loopback servers for the benchmark, and what they cost.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServer } from 'jetmesh';
import { freePort } from '../../scripts/free-ports.mjs';

const TICK_MS = 10;

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** With `sync`, every write reaches the disk before it is acknowledged. */
export const startNats = (sync) => startServer({ sync });

/** One server, or with `cluster` three. Only this checkout can start those, so their module is loaded on demand. */
export async function startNatsFor({ sync = false, cluster }) {
  return cluster ? (await import('./cluster.mjs')).startCluster() : startNats(sync);
}

/** A folder that is removed when this process ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** `sync` sets synchronous_commit. Postgres refuses to run as root, so root runs it as the user `postgres`. */
export async function startPostgres(sync) {
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-bench-'));
  const port = await freePort();
  const binaries = execFileSync('pg_config', ['--bindir'], { encoding: 'utf8' }).trim();
  const asUser = process.getuid() === 0 ? ['runuser', '-u', 'postgres', '--'] : [];
  if (asUser.length > 0) execFileSync('chown', ['postgres', folder]);
  const run = (tool, ...args) => {
    const [command, ...rest] = [...asUser, join(binaries, tool), '-D', 'data', ...args];
    execFileSync(command, rest, { cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] });
  };
  const settings = {
    listen_addresses: '127.0.0.1',
    port,
    unix_socket_directories: folder,
    synchronous_commit: sync ? 'on' : 'off',
    shared_buffers: '1GB',
    max_wal_size: '4GB',
    max_connections: 300,
    jit: 'off',
  };
  const flags = Object.entries(settings).map(([name, value]) => `-c ${name}=${value}`);
  run('initdb', '-U', 'postgres', '--auth=trust', '--no-sync', '--locale=C', '-E', 'UTF8');
  run('pg_ctl', 'start', '-w', '-l', 'log', '-o', flags.join(' '));
  process.on('exit', () => {
    run('pg_ctl', 'stop', '-w', '-m', 'immediate');
    rmSync(folder, { recursive: true, force: true });
  });
  const pid = Number.parseInt(readFileSync(join(folder, 'data', 'postmaster.pid'), 'utf8'), 10);
  return { url: `postgresql://postgres@127.0.0.1:${port}/postgres`, pid };
}

/** The CPU time of a process, or of several, and their children so far. NaN where there is no /proc. */
export function cpuMsOf(pid) {
  if (!existsSync('/proc/self')) return NaN;
  if (Array.isArray(pid)) return pid.reduce((sum, one) => sum + cpuMsOf(one), 0);
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean);
    const ticks = fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0);
    return children.reduce((sum, child) => sum + cpuMsOf(child), ticks * TICK_MS);
  } catch {
    return 0; // It has just ended, and now counts among its parent's figures.
  }
}

export function ownCpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
