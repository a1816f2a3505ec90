// Temporal's development server: `temporal` on the PATH, or TEMPORAL_CLI. Left alone it asks its makers for their newest
// version, so it only ever runs with that check off, and in a network namespace that has loopback alone.
import { execFileSync, spawn } from 'node:child_process';
import { networkInterfaces } from 'node:os';

const CLI = process.env.TEMPORAL_CLI ?? 'temporal';
const SETTINGS = [
  'frontend.enableServerVersionCheck=false',
  // With several partitions, or with its usual rate limits, a task may wait for a minute on a busy machine.
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
  ...['frontend.rps', 'frontend.namespaceRPS', 'history.rps', 'matching.rps'].map((name) => `${name}=1000000`),
];

/** Always free, since the network namespace is new. */
export const TEMPORAL_ADDRESS = '127.0.0.1:7233';

/**
 * The program and arguments that run a command with loopback alone, on Linux. It gets a namespace of processes too, so
 * that a server ends with it, however it ends.
 */
export function isolated(...command) {
  const script = 'ip link set lo up && exec "$@"';
  return ['unshare', ['-rnpf', '--kill-child', 'sh', '-c', script, 'sh', ...command]];
}

function isolatedEnv() {
  if (Object.keys(networkInterfaces()).join() !== 'lo') throw new Error('Temporal must run with loopback alone.');
  return { ...process.env, TEMPORAL_VERSION_CHECK_DISABLED: '1' };
}

export function temporalVersion() {
  return execFileSync(CLI, ['--version'], { env: isolatedEnv(), encoding: 'utf8' }).trim();
}

/** Starts the server with no UI, and resolves once it is up. `settings` are its dynamic configuration. */
export async function startTemporal({ flags = [], settings = [] }) {
  const [ip, port] = TEMPORAL_ADDRESS.split(':');
  const args = [
    ['server', 'start-dev', '--headless', '--ip', ip, '--port', port, '--log-level', 'never', ...flags],
    [...SETTINGS, ...settings].flatMap((setting) => ['--dynamic-config-value', setting]),
  ];
  const server = spawn(CLI, args.flat(), { env: isolatedEnv(), stdio: ['ignore', 'pipe', 'inherit'] });
  process.on('exit', () => server.kill('SIGKILL'));
  await new Promise((resolve, reject) => {
    server.stdout.on('data', resolve);
    server.on('error', reject).on('exit', (code) => reject(new Error(`Temporal's server exited with ${code}.`)));
  });
}
