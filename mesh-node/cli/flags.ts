import { InvalidArgumentError, Option } from 'commander';
import { toMs } from '../../src/base/duration';

export interface GlobalFlags {
  address?: string;
  namespace: string;
  json?: boolean;
  dataConverter?: string;
  cacheDir?: string;
  createNamespace?: 'auto' | 'never' | 'afresh';
  identity?: string;
  requireAudit?: boolean;
  token?: string;
  user?: string;
  pass?: string;
  nkey?: string;
  creds?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
  tlsFirst?: boolean;
  inboxPrefix?: string;
  connectTimeout?: number;
  domain?: string;
  maxStreamBytes?: number;
  placementTags?: string[];
}

/** A flag that can also be given as a variable: `--task-queue` as `JETMESH_TASK_QUEUE`, unless it has a `name`. */
export function setting(flags: string, description: string, name?: string): Option {
  const option = new Option(flags, description);
  const variable = `JETMESH_${name ?? option.name().replaceAll('-', '_').toUpperCase()}`;
  // Commander takes any variable that exists as given, even an empty one or `false`.
  const isOff = (option.isBoolean() || option.negate ? /^(|0|false|no|off)$/i : /^$/).test(
    process.env[variable] ?? 'unset',
  );
  return isOff ? option : option.env(variable);
}

/** Parses a flag's value into milliseconds. */
export function duration(text: string): number {
  try {
    const ms = toMs(text);
    if (ms >= 0) return ms;
  } catch {
    // Falls through to the error below, to which Commander adds the flag's name.
  }
  throw new InvalidArgumentError("Give a duration such as 500ms, 30s, 5m or '7 days'.");
}

/** For a retention or an age. Whoever types 30 does not mean 30 ms, which would remove or hide nearly everything. */
export function durationWithUnit(text: string): number {
  if (/[a-z]/i.test(text)) return duration(text);
  throw new InvalidArgumentError("Give the unit too, as in 12h or '30 days'.");
}

/** A node's flag has always taken milliseconds, so it refuses only the bare numbers that must be days or hours. */
export function nodeRetention(text: string): number {
  return Number(text) < 1_000 ? durationWithUnit(text) : duration(text);
}

/** Makes a parser for a flag's value. */
export function wholeNumber(least = 1, most = Infinity): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least}${most === Infinity ? ' up' : ` to ${most}`}.`);
  };
}

/** Parses a size such as 500MB. The units are powers of 1,024, as in the configuration of nats-server. */
export function byteSize(text: string): number {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?B|B)?$/i.exec(text) ?? [];
  const bytes = Math.floor(Number(count) * 1_024 ** ['', 'K', 'M', 'G', 'T'].indexOf(unit.toUpperCase()));
  if (bytes > 0 && Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError('Give a size such as 1048576, 500MB or 2GB.');
}

export function commaList(text: string): string[] {
  return text.split(',').flatMap((item) => item.trim() || []);
}

/** Parses `RangeError,order:TypeError` into error names by workflow type, with `*` for every type. */
export function errorTypes(text: string, earlier: Record<string, string[]> = {}): Record<string, string[]> {
  const byType = new Map(Object.entries(earlier));
  for (const item of text.split(',')) {
    const [, type = '*', name] = /^(?:(.+):)?([^\s:{}"]+)$/.exec(item.trim()) ?? [];
    if (!name) throw new InvalidArgumentError('Give names of errors, as in RangeError,order:TypeError.');
    byType.set(type, [...(byType.get(type) ?? []), name]);
  }
  return Object.fromEntries(byType);
}

export const TASK_QUEUE = setting('-t, --task-queue <name>', 'the task queue').default('default');
export const TASK_QUEUES = setting('--task-queues <names>', 'several task queues to serve, with commas between them')
  .argParser((text) => {
    const names = [...new Set(commaList(text))];
    if (names.length === 0) throw new InvalidArgumentError('Give at least one name, as in orders,mail.');
    return names;
  })
  .conflicts('taskQueue');
export const PRELOAD_MODULES = setting(
  '--preload-modules <list>',
  'modules of the workflows to load once, with their state common to all runs',
).argParser((text) => text.split(',').map((name) => name.trim()));
export const RUN_ID = new Option('-r, --run-id <id>', 'one run of the workflow, rather than its latest');

export const GLOBAL_OPTIONS = [
  setting('--address <host:port>', 'NATS servers, with commas between them; 127.0.0.1:4222 if unset'),
  setting('-n, --namespace <name>', 'the namespace').default('default'),
  setting('--json', 'print JSON, for scripts'),
  setting('--data-converter <file>', 'a module that exports dataConverter, for codecs and custom payloads'),
  setting('--cache-dir <folder>', 'for the search index and known namespaces, or none; ~/.cache/jetmesh if unset'),
  setting('--identity <name>', 'who is acting, in histories, the audit log and the roll call'),
  setting('--require-audit', 'refuse an action that the audit log cannot record'),
];

export const LOGIN_OPTIONS = [
  setting('--token <token>', 'a token'),
  setting('--user <name>', 'a user name'),
  setting('--pass <password>', 'its password'),
  setting('--nkey <seed>', 'an nkey seed'),
  setting('--creds <file>', 'a .creds file'),
  setting('--tls', 'insist on TLS'),
  // These three use the variables of `jetmesh/envconfig`, so that one environment serves programs and commands.
  setting('--tls-ca <file>', "the certificate authority of the server's certificate", 'TLS_SERVER_CA_CERT_PATH'),
  setting('--tls-cert <file>', 'a client certificate', 'TLS_CLIENT_CERT_PATH'),
  setting('--tls-key <file>', 'its private key', 'TLS_CLIENT_KEY_PATH'),
  setting('--tls-server-name <name>', "the name to expect in the server's certificate"),
  setting('--tls-first', 'for servers that expect TLS before their greeting'),
  setting('--inbox-prefix <subject>', 'for logins that may not subscribe to _INBOX.>'),
  setting('--connect-timeout <duration>', 'how long to wait for a silent server; 10s if unset').argParser(duration),
  setting('--domain <name>', "the JetStream domain of the mesh, if it is not the server's own"),
  setting('--max-stream-bytes <size>', 'the max_bytes of each new stream, such as 2GB').argParser(byteSize),
  setting('--placement-tags <tags>', 'server tags for new streams, with commas between them').argParser(commaList),
  setting('--create-namespace <when>', 'if NATS lacks it; auto, which refuses one that was known, if unset').choices([
    'auto',
    'never',
    'afresh',
  ]),
];

/** Parses a flag's value as a number. The client checks its range, and names the option in its error. */
export function number(text: string): number {
  if (text.trim() !== '' && !Number.isNaN(Number(text))) return Number(text);
  throw new InvalidArgumentError('Give a number.');
}

export const ID_POLICY_OPTIONS: Option[] = [
  new Option('--id-reuse <policy>', 'if the id has a closed run').choices([
    'ALLOW_DUPLICATE',
    'ALLOW_DUPLICATE_FAILED_ONLY',
    'REJECT_DUPLICATE',
  ]),
  new Option('--id-conflict <policy>', 'if the id has an open run').choices([
    'FAIL',
    'USE_EXISTING',
    'TERMINATE_EXISTING',
  ]),
];
