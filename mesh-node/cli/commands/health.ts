import { Option } from 'commander';
import { messageOf } from '../../../src/base/show';
import { defineCommand } from '../command';
import { connect } from '../connect';
import { duration, type GlobalFlags, setting, wholeNumber } from '../flags';
import { DEFAULT_HTTP_PORT } from '../http-flags';
import { oneLine } from '../output';

interface HealthFlags {
  http: boolean;
  httpHost?: string;
  httpPort?: number;
  live?: boolean;
  timeout: number;
}

const ANY_ADDRESS: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export const health = defineCommand<HealthFlags>({
  usage: 'health',
  summary: 'Exit 0 if a node is ready or, when none is named, if NATS can be used',
  examples: [`jetmesh health --http-port ${DEFAULT_HTTP_PORT}`, 'jetmesh health --address nats-1:4222'],
  // These read the same environment variables as a node, so in a node's container the command needs no flag.
  options: [
    setting('--http-host <address>', "the node's; 127.0.0.1 if unset"),
    setting('--http-port <port>', `the node's; ${DEFAULT_HTTP_PORT} if unset`).argParser(wholeNumber(0, 65_535)),
    setting('--no-http', 'check NATS, whatever the two above say'),
    new Option('--live', 'only whether the node answers, even without NATS').conflicts('http'),
    new Option('--timeout <duration>', 'how long to wait').argParser(duration).default(5_000, '5s'),
  ],
  async run({ flags, print }) {
    const isNode = flags.live || (flags.http && Boolean(flags.httpHost ?? flags.httpPort));
    const checked = await (isNode ? checkNode(flags) : checkNats(flags));
    const state = !isNode ? 'can be used' : flags.live ? 'is alive' : 'is ready';
    print({ healthy: true, checked }, oneLine(`${isNode ? 'The node' : 'NATS'} at ${checked} ${state}.`));
  },
});

async function checkNode({ httpHost = '127.0.0.1', httpPort, live, timeout }: HealthFlags): Promise<string> {
  if (httpPort === 0) throw new Error('Port 0 names no port. Give --http-port the one that the node has logged.');
  const host = ANY_ADDRESS[httpHost] ?? httpHost;
  const url = `http://${host.includes(':') ? `[${host}]` : host}:${httpPort ?? DEFAULT_HTTP_PORT}`;
  let answer: { alive?: boolean; ready?: boolean; reason?: string };
  try {
    const signal = AbortSignal.timeout(timeout);
    const response = await fetch(`${url}/${live ? 'healthz' : 'readyz'}`, { signal, redirect: 'manual' });
    answer = (await response.json().catch(() => ({}))) ?? {};
  } catch (error) {
    const why = messageOf((error as Error).cause ?? error);
    throw new Error(`No node answers at ${url} (${why}). Is one running, with that --http-port?`, { cause: error });
  }
  if (answer.alive === true || answer.ready === true) return url;
  if (answer.reason) throw new Error(`The node at ${url} is not ready. ${answer.reason}`);
  throw new Error(`What answers at ${url} is no jetmesh node. Check --http-port.`);
}

async function checkNats(flags: HealthFlags & GlobalFlags): Promise<string> {
  const { describeAddress } =
    require('../../../src/storage/nats/options') as typeof import('../../../src/storage/nats/options');
  await (await connect({ connectTimeout: flags.timeout, ...flags })).close();
  return describeAddress(flags);
}
