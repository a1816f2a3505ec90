import { unescape } from 'node:querystring';
import type { ConnectionOptions } from 'node:tls';
import type * as Nats from '@nats-io/transport-node';
import { messageOf } from '../../base/show';
import { rereadablePath, sourceOf } from '../../payload/source-files';
import { cleanText, readTextFile } from '../../payload/text-file';
import { isKey } from '../checks';
import { type SecondConnection, StoreError } from '../store';
import { DOMAIN_RULE, isDomain } from './subjects';

type Optional<T> = { [Field in keyof T]?: T[Field] | null | undefined };
type Pem = string | Uint8Array;
type PemName = 'ca' | 'cert' | 'key';

/** TLS settings, under NATS's names or Temporal's. */
export type TlsOptions = Optional<{
  ca: Pem;
  caFile: string;
  cert: Pem;
  certFile: string;
  key: Pem;
  keyFile: string;
  servername: string;
  rejectUnauthorized: boolean;
  /** For servers that expect the TLS handshake before they send their INFO. */
  handshakeFirst: boolean;
  serverNameOverride: string;
  serverRootCACertificate: Pem;
  clientCertPair: { crt: Pem; key: Pem };
}>;

/**
 * The result of nats.js's `connect()`. It is declared here because importing nats.js's own types would break projects
 * that use `moduleResolution: node10`.
 */
interface LentConnection {
  getServer(): string;
  isDraining(): boolean;
  publish(subject: string): void;
}

export type NatsOptions = Optional<{
  /** One or more servers, as a list or with commas. Defaults to `JETMESH_ADDRESS`, else `127.0.0.1:4222`. */
  address: string | string[];
  /** A NATS token. It may also be written into the address, as may `user` and `pass`. */
  token: string;
  /** Temporal's name for `token`. */
  apiKey: string;
  user: string;
  pass: string;
  /** An nkey seed. */
  nkey: string | Uint8Array;
  /** The contents of a `.creds` file, or its path. The file is read again for each reconnect, as are TLS files. */
  creds: string | Uint8Array;
  /** Insists on TLS. Without this, TLS is used when the server offers it; with `false`, only when it requires it. */
  tls: boolean | TlsOptions;
  /** Where replies are received, for logins that may not subscribe to `_INBOX.>`. */
  inboxPrefix: string;
  /** How long to wait for a server that does not answer. Defaults to 10 s. */
  connectTimeoutMs: number;
  /** A nats.js connection to use instead of making one. jetmesh does not close it. */
  nats: LentConnection;
  /** Copies kept of each new stream. Defaults to 3 on a cluster, else 1. */
  replicas: number;
  /**
   * The JetStream domain that holds the mesh, if it is not that of the server at `address`, as behind a leaf node. If
   * neither `address` nor `nats` is given, it defaults to `JETMESH_DOMAIN`.
   */
  domain: string;
  /** The `max_bytes` of each new stream. By default none or, if the account requires one, 1/32 of its storage. */
  maxStreamBytes: number;
  /** New streams are placed on servers that have all these tags. */
  placementTags: string[];
  /**
   * What to do if the server does not have the namespace. `auto` creates it unless it is known to have
   * existed. `never` refuses. `afresh` forgets what earlier processes have noted, and so creates it or takes it as it is.
   * It defaults to `JETMESH_CREATE_NAMESPACE`, else `auto`.
   */
  createNamespace: 'auto' | 'never' | 'afresh';
}>;

export interface Endpoint {
  host: string;
  port: number;
  /** The name to expect in the server's certificate, if not `host`. */
  tlsName?: string;
}

export interface Secrets {
  /** The login fields of the protocol's CONNECT message. */
  login(nonce: string | undefined): object;
  tls: ConnectionOptions;
  /** Set if the files could not be read again, so that these are the secrets of an earlier connection. */
  staleBecause?: string;
}

/** The connection options, validated. */
export interface DialPlan {
  endpoints: Endpoint[];
  /** Reads the files that the options name, which may have been renewed. */
  readSecrets(): Secrets;
  tlsMode: 'first' | 'always' | 'if-offered' | 'if-required';
  timeoutMs: number;
}

function listAddresses({ address }: NatsOptions): string[] {
  const split = (list: unknown): string[] =>
    [list ?? []]
      .flat()
      .flatMap((item) => String(item).split(','))
      .map((item) => item.trim())
      .filter(Boolean);
  return [split(address), split(process.env.JETMESH_ADDRESS)].find((list) => list.length > 0) ?? ['127.0.0.1:4222'];
}

/** The address without credentials. Never throws. */
export function describeAddress(options: NatsOptions): string {
  if (options.nats) return options.nats.getServer?.() ?? '';
  const addresses = listAddresses(options);
  // A comma in a password splits the address in two, and the first half of the password would then be shown. So if any
  // part is not a valid address, the list is masked as a whole.
  const isBroken = addresses.some((address) => !toUrl(address));
  const shown = isBroken ? [addresses.join(',')] : addresses;
  return shown.map((address) => address.replace(/^(\w+:\/\/)?.*@/s, '$1')).join(',');
}

function toUrl(address: string): URL | undefined {
  const text = address.includes('://') ? address : `nats://${address}`;
  if (!URL.canParse(text)) return undefined;
  const url = new URL(text);
  return ['nats:', 'tls:'].includes(url.protocol) && url.hostname && url.pathname.length <= 1 ? url : undefined;
}

function toEndpoint(url: URL): Endpoint {
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || 4222) };
}

export function parseEndpoint(address: string): Endpoint | undefined {
  const url = toUrl(address);
  return url && toEndpoint(url);
}

function invalid(option: string, remedy: string, cause?: unknown): StoreError {
  return new StoreError('refused', `The connection option "${option}" is not valid. ${remedy}`, { cause });
}

function textOf(option: string, given: string | Uint8Array, isPath = false): string {
  try {
    return isPath ? readTextFile(given as string) : cleanText(given);
  } catch (error) {
    throw invalid(option, `Its ${isPath ? 'file' : 'value'} is of no use: ${messageOf(error)}.`);
  }
}

function isCredsPath(creds: NatsOptions['creds']): creds is string {
  return typeof creds === 'string' && creds !== '' && !creds.includes('---');
}

/**
 * Makes the options mean the same at any later time and in any thread. Variables are read, paths are made absolute, and
 * a file that can be read only once, such as a pipe, is replaced by its contents.
 */
export function pinOptions(options: NatsOptions): NatsOptions {
  const pinned = { ...options };
  if (options.nats) return pinned;
  if (!options.address?.length) pinned.domain ??= process.env.JETMESH_DOMAIN;
  if (isCredsPath(options.creds))
    pinned.creds = rereadablePath(options.creds) ?? Buffer.from(textOf('creds', options.creds, true));
  if (!options.tls || options.tls === true) return pinned;
  const tls = (pinned.tls = { ...options.tls });
  for (const [name, pem] of Object.entries(pemsOf(tls)) as [PemName, unknown][]) {
    const path = tls[`${name}File`];
    tls[`${name}File`] = path ? rereadablePath(path) : sourceOf(pem);
    if (path && !tls[`${name}File`]) tls[name] = textOf(`tls.${name}File`, path, true);
  }
  return pinned;
}

export function withOnlyToken(options: NatsOptions, token: string): NatsOptions {
  const { apiKey: _apiKey, user: _user, pass: _pass, nkey: _nkey, creds: _creds, ...rest } = options;
  return { ...rest, token, address: listAddresses(options).map((address) => address.replace(/^(\w+:\/\/)?.*@/, '$1')) };
}

function planSigner({ nkey, creds }: NatsOptions): Secrets['login'] {
  if (!creds && !nkey) return () => ({});
  const text = creds ? textOf('creds', creds, isCredsPath(creds)) : textOf('nkey', nkey!);
  try {
    const { credsAuthenticator, nkeyAuthenticator } = require('@nats-io/transport-node') as typeof Nats;
    const sign = creds ? credsAuthenticator(Buffer.from(`${text}\n`)) : nkeyAuthenticator(Buffer.from(text.trim()));
    sign('trial');
    return (nonce) => sign(nonce) ?? {};
  } catch (cause) {
    if (creds) throw invalid('creds', 'Pass a .creds file with a user JWT and a seed, or its contents.', cause);
    throw invalid('nkey', 'Pass the seed of a user nkey, which starts with "SU".', cause);
  }
}

/** Removes the byte-order mark and final line end that a secret has if it was read from a file. */
function asOneLine(secret: string | null | undefined): string | null | undefined {
  return typeof secret === 'string' ? cleanText(secret).replace(/\n+$/, '') : secret;
}

function planLogin(options: NatsOptions, urls: URL[]): Secrets['login'] {
  const url = urls.find(({ username }) => username);
  const [name, secret] = [url?.username, url?.password].map((part) => (part ? unescape(part) : undefined));
  const fields = {
    auth_token: asOneLine(options.token || options.apiKey) || (secret ? undefined : name),
    user: asOneLine(options.user) || (secret ? name : undefined),
    pass: asOneLine(options.pass) || secret,
  };
  const sign = planSigner(options);
  return (nonce) => ({ ...fields, ...sign(nonce) });
}

function pemsOf(tls: TlsOptions): Record<PemName, Pem | null | undefined> {
  const { serverRootCACertificate, clientCertPair } = tls;
  return {
    ca: tls.ca ?? serverRootCACertificate,
    cert: tls.cert ?? clientCertPair?.crt,
    key: tls.key ?? clientCertPair?.key,
  };
}

function planTls(tls: TlsOptions): ConnectionOptions {
  const load = (name: PemName): string | undefined => {
    const [path, pem] = [tls[`${name}File`], pemsOf(tls)[name]];
    if (!path && !pem) return undefined;
    const option = path ? `tls.${name}File` : `tls.${name}`;
    const text = textOf(option, path || pem!, Boolean(path));
    // Node silently ignores a CA certificate that it cannot parse, and then blames the server's certificate.
    if (text.includes('-----BEGIN ')) return text;
    throw invalid(option, 'It holds no "-----BEGIN" block. Give it in PEM form.');
  };
  return {
    ca: load('ca'),
    cert: load('cert'),
    key: load('key'),
    servername: tls.servername ?? tls.serverNameOverride ?? undefined,
    rejectUnauthorized: tls.rejectUnauthorized ?? true,
  };
}

/** The options that a nats.js connection was made with. They are not part of its public type. */
export function lentOptions(nats: NatsOptions['nats']): { inboxPrefix?: string; noEcho?: boolean } {
  return (nats as { options?: object } | undefined)?.options ?? {};
}

export function checkOptions(options: NatsOptions): void {
  const { replicas, inboxPrefix, nats, domain, maxStreamBytes, placementTags: tags } = options;
  if (domain && !isDomain(domain)) throw invalid('domain', DOMAIN_RULE);
  if (maxStreamBytes != null && !(Number.isSafeInteger(maxStreamBytes) && maxStreamBytes > 0))
    throw invalid('maxStreamBytes', 'Use a positive whole number of bytes.');
  if (tags != null && !(Array.isArray(tags) && tags.every((tag) => typeof tag === 'string' && /^\S+$/.test(tag))))
    throw invalid('placementTags', 'Pass a list of server tags, such as ["region:eu"].');
  if (replicas != null && ![1, 2, 3, 4, 5].includes(replicas)) throw invalid('replicas', 'Use a number from 1 to 5.');
  if (!['auto', 'never', 'afresh'].includes(options.createNamespace ?? 'auto'))
    throw invalid('createNamespace', 'Use "auto", "never" or "afresh".');
  if (inboxPrefix && !isKey(inboxPrefix)) throw invalid('inboxPrefix', 'Use a subject without wildcards or spaces.');
  if (nats && typeof nats.publish !== 'function') throw invalid('nats', 'Pass the awaited result of connect().');
  // With noEcho, a worker and a client that share the connection would not receive each other's messages.
  if (lentOptions(nats).noEcho) throw invalid('nats', 'Pass a connection that was made without noEcho.');
}

export function planDial(options: NatsOptions): DialPlan {
  const urls = listAddresses(options).map((address) => {
    const url = toUrl(address);
    if (url) return url;
    throw invalid('address', `Write "${describeAddress(options)}" as host:port, nats://host:port or tls://host:port.`);
  });
  const timeoutMs = options.connectTimeoutMs ?? 10_000;
  if (!(timeoutMs > 0)) throw invalid('connectTimeoutMs', 'Use a positive number of milliseconds.');
  const tls = (typeof options.tls === 'object' && options.tls) || {};
  let tlsMode: DialPlan['tlsMode'] = options.tls === false ? 'if-required' : 'if-offered';
  if (options.tls || urls.some(({ protocol }) => protocol === 'tls:'))
    tlsMode = tls.handshakeFirst ? 'first' : 'always';
  const readSecrets = withFallback(() => ({ login: planLogin(options, urls), tls: planTls(tls) }));
  return { endpoints: urls.map(toEndpoint), readSecrets, tlsMode, timeoutMs };
}

/**
 * Reads once now, so that a bad option is reported at once. If a later read fails, as while a file is being replaced, it
 * gives the last secrets that could be read, which may well be valid still.
 */
function withFallback(read: () => Secrets): () => Secrets {
  let last = read();
  return () => {
    try {
      return (last = read());
    } catch (error) {
      return { ...last, staleBecause: messageOf(error) };
    }
  };
}

/** The options with which another thread logs in as this one has. The second choice adds the `advertised` servers. */
export function planSecondConnection(options: NatsOptions, advertised: string[]): SecondConnection {
  if (options.nats) {
    return { obstacle: 'a nats.js connection cannot be used from another thread. Give jetmesh an address instead' };
  }
  const { token, apiKey, user, pass, nkey, creds, tls, inboxPrefix, connectTimeoutMs, domain } = options;
  const login = { token, apiKey, user, pass, nkey, creds, tls, inboxPrefix, connectTimeoutMs, domain };
  const given = listAddresses(options);
  return {
    choices: [given, [...given, ...advertised]].map((address) => ({ ...login, address, createNamespace: 'never' })),
  };
}
