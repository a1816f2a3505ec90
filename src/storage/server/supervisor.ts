import { EMBEDDED_SERVER_NAME } from '../nats/inspector';

export interface SupervisorPlan {
  binary: string;
  /** -1 lets the server pick a free port. */
  port: number;
  dataDir: string | undefined;
  sync: boolean;
}

/** One line of JSON on the supervisor's stdout. */
export type SupervisorReport =
  | { kind: 'spawned'; pid: number; dir: string }
  | { kind: 'ready'; port: number }
  | { kind: 'locked' }
  | { kind: 'ended'; log: string };

/**
 * The source of a small process that runs nats-server for us. Its stdin closes however our process ends, and it then
 * stops the server and removes a temporary data directory. The source is a string, not a file, so that it survives
 * being bundled.
 *
 * The supervisor locks a data directory with a lock that the kernel releases when its last holder exits, so a lock is
 * never stale. Except on Windows, the server inherits the lock, which therefore lasts as long as the server does.
 */
export const SUPERVISOR_SOURCE: string = String.raw`
const fs = require('node:fs');
const { join } = require('node:path');
const plan = JSON.parse(process.argv[1]);
const LOCK_WAIT_MS = 2000, STOP_WAIT_MS = 10000, ORPHAN_WAIT_MS = 1500;
let dir, server, log = '', isReady = false, wasAsked = false;

function report(message) {
  try { fs.writeSync(1, JSON.stringify(message) + '\n'); } catch {}
}

function end(reason) {
  if (dir && !plan.dataDir) try { fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }); } catch {}
  report({ kind: 'ended', log: reason });
  process.exit();
}

function stop() {
  if (!server) return end('');
  server.kill(plan.dataDir ? 'SIGTERM' : 'SIGKILL');
  if (process.platform !== 'win32') server.kill('SIGCONT');
  setTimeout(() => server.kill('SIGKILL'), wasAsked ? STOP_WAIT_MS : ORPHAN_WAIT_MS);
}

async function tryLock() {
  if (process.platform !== 'linux' && process.platform !== 'win32') {
    const O_EXLOCK = 0x20, { O_CREAT, O_RDWR, O_NONBLOCK } = fs.constants;
    return [fs.openSync(join(dir, 'lock'), O_CREAT | O_RDWR | O_NONBLOCK | O_EXLOCK)];
  }
  const { dev, ino } = fs.statSync(dir, { bigint: true });
  const name = (process.platform === 'linux' ? '\0' : '\\\\.\\pipe\\') + 'jetmesh-data-' + dev + '-' + ino;
  const lock = require('node:net').createServer((socket) => socket.destroy());
  await new Promise((resolve, reject) => lock.on('error', reject).listen(name, resolve));
  return process.platform === 'linux' ? [lock._handle.fd] : [];
}

async function lock() {
  for (const deadline = Date.now() + LOCK_WAIT_MS; Date.now() < deadline; ) {
    try { return await tryLock(); } catch (error) {
      if (error.code !== 'EADDRINUSE' && error.code !== 'EAGAIN') throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 25));
  }
  report({ kind: 'locked' });
  process.exit();
}

function sizeOf(path) {
  const stats = fs.lstatSync(path);
  if (!stats.isDirectory()) return stats.size;
  return fs.readdirSync(path).reduce((sum, name) => sum + sizeOf(join(path, name)), 0);
}

// The server's own default is 75% of the free space, which leaves out what it has stored already. Once that is more, a
// restart refuses every write.
function maxFileStore() {
  const store = join(dir, 'jetstream');
  const { blocks, bavail, bsize } = fs.statfsSync(dir);
  // Some network file systems report no size at all.
  const freeBytes = blocks > 0 ? bavail * bsize : 2 ** 40;
  return Math.ceil((fs.existsSync(store) ? sizeOf(store) : 0) + 0.75 * freeBytes);
}

async function start() {
  dir = plan.dataDir || fs.mkdtempSync(join(require('node:os').tmpdir(), 'jetmesh-'));
  fs.mkdirSync(dir, { recursive: true });
  const inherited = plan.dataDir ? await lock() : [];
  const config = join(dir, 'nats-server.conf');
  const settings = 'max_file_store: ' + maxFileStore() + (plan.sync ? ', sync_interval: always' : '');
  fs.writeFileSync(config, 'jetstream { ' + settings + ' }\n');
  const args = ['-c', config, '-js', '-sd', dir, '-a', '127.0.0.1', '-p', String(plan.port), '-n', '${EMBEDDED_SERVER_NAME}'];
  const stdio = ['ignore', 'ignore', 'pipe', ...inherited];
  server = require('node:child_process').spawn(plan.binary, args, { stdio, windowsHide: true });
  server.on('error', (error) => end(error.message)).on('close', () => end(log));
  report({ kind: 'spawned', pid: server.pid, dir });
  server.stderr.on('data', (text) => {
    log += text;
    const listening = !isReady && /client connections on [\d.]+:(\d+)[^]*Server is ready/.exec(log);
    if (listening) report({ kind: 'ready', port: Number(listening[1]) });
    isReady ||= Boolean(listening);
    log = log.slice(-4000);
  });
}

process.stdin.on('data', () => (wasAsked = true)).on('error', () => {}).on('close', stop);
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, stop);
start().catch((error) => end(error.message));
`;
