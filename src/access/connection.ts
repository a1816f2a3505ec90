import { hostname } from 'node:os';
import { type Duration, optionalMs } from '../base/duration';
import { lenientOptions } from '../base/lenient-options';
import { knownOptions } from '../base/option-checks';
import { show } from '../base/show';
import type { Backend } from '../storage/backend';
import { closedError } from '../storage/checks';
import type { NamespaceHistory } from '../storage/known-namespace';
import { Mesh } from '../storage/mesh';
import { NatsBackend, type NatsOptions } from '../storage/nats/backend';
import type { Settings } from '../storage/settings';
import { ApiKeyLogins } from './api-keys';
import { withAbortSignal, withDeadline } from './call-limits';
import { toServiceError } from './errors';
import { NamespaceFiles } from './namespace-files';

/** Where NATS is, how to log in, and how new streams are stored. */
export interface ConnectionOptions extends Omit<NatsOptions, 'connectTimeoutMs'> {
  /** How long to wait for a server that does not answer. 10 s by default. */
  connectTimeout?: Duration;
  /** A folder in which to note each namespace that is opened, so that no later process creates it anew unasked. */
  knownNamespacesDir?: string;
  /** Has no meaning here: NATS has no gRPC metadata. */
  metadata?: Record<string, unknown>;
}

const USE_NATS_LOGIN = 'Use tls, and a NATS login such as token or creds.';
const SECRETS = ['token', 'apiKey', 'pass', 'nkey', 'creds', 'tls', 'nats'] as const;
const pickOptions = lenientOptions(
  'A connection',
  [
    'address',
    'token',
    'apiKey',
    'user',
    'pass',
    'nkey',
    'creds',
    'tls',
    'inboxPrefix',
    'nats',
    'replicas',
    'domain',
    'maxStreamBytes',
    'placementTags',
    'createNamespace',
    'knownNamespacesDir',
    'connectTimeout',
    'metadata',
  ],
  { refused: { credentials: USE_NATS_LOGIN, callCredentials: USE_NATS_LOGIN } },
);
/** For the checks of clients and workers, to which these are easily given instead. */
export const NESTED_LOGIN_OPTIONS: string[] = SECRETS.map((name) => `connection.${name}`);
const checkTls = knownOptions('tls', [
  'ca',
  'caFile',
  'cert',
  'certFile',
  'key',
  'keyFile',
  'servername',
  'rejectUnauthorized',
  'handshakeFirst',
  'serverNameOverride',
  'serverRootCACertificate',
  'clientCertPair',
]);

/**
 * A connection to NATS, which any number of clients and workers can share. It reconnects for as long as it is open,
 * and does not keep Node alive while nobody waits on it.
 */
export class Connection {
  /** What it was made with, and its `address`. Logins, `tls` and `nats` are left out. */
  readonly options: Readonly<
    Omit<ConnectionOptions, 'token' | 'apiKey' | 'pass' | 'nkey' | 'creds' | 'tls' | 'nats'> & { address: string }
  >;
  /** @internal */
  readonly backend: Backend;
  private readonly history: NamespaceHistory | undefined;
  private readonly meshes = new Map<string, Promise<Mesh>>();
  #logins: ApiKeyLogins<Connection> | undefined;
  #isClosed = false;

  /** @internal */
  constructor(backend: Backend, history?: NamespaceHistory, options: ConnectionOptions = {}) {
    const shown = { ...options, address: backend instanceof NatsBackend ? backend.address : '' };
    for (const name of SECRETS) delete shown[name];
    this.options = shown;
    this.backend = backend;
    this.history = history;
  }

  /** Connects now, and so finds a wrong address or login now. */
  static async connect(options?: ConnectionOptions): Promise<Connection> {
    const connection = this.lazy(options);
    await connection.ensureConnected();
    return connection;
  }

  /** Connects when it is first used. */
  static lazy(given: ConnectionOptions = {}): Connection {
    const options = pickOptions(given);
    if (options.tls && options.tls !== true) checkTls(options.tls);
    const connectTimeoutMs = optionalMs(options.connectTimeout, 'connectTimeout');
    const { knownNamespacesDir: folder, ...rest } = options;
    rest.createNamespace ??= (process.env.JETMESH_CREATE_NAMESPACE || undefined) as NatsOptions['createNamespace'];
    if (folder !== undefined && (typeof folder !== 'string' || folder === ''))
      throw new TypeError(`knownNamespacesDir must be the path of a folder, but is ${show(folder)}.`);
    return new Connection(new NatsBackend({ ...rest, connectTimeoutMs }), new NamespaceFiles(rest, folder), options);
  }

  /** Connects now if it has not yet, and rejects if that fails. */
  async ensureConnected(): Promise<void> {
    await this.backend.open('default').catch((error: unknown) => {
      throw toServiceError(error);
    });
  }

  /** Client calls made in `fn` reject with a `ServiceError` of code 4 once `deadline` has passed. */
  withDeadline<R>(deadline: number | Date, fn: () => Promise<R>): Promise<R> {
    return withDeadline(this.backend.clock, deadline, fn);
  }

  /** Client calls made in `fn` reject with a `ServiceError` of code 1 once `signal` aborts. */
  withAbortSignal<R>(signal: AbortSignal, fn: () => Promise<R>): Promise<R> {
    return withAbortSignal(signal, fn);
  }

  /** Only runs `fn`: NATS has no gRPC metadata. */
  withMetadata<R>(_metadata: Record<string, unknown>, fn: () => Promise<R>): Promise<R> {
    return fn();
  }

  /**
   * Client calls made in `fn` log in to NATS with `apiKey` as their token. Each key has a connection of its own, which
   * is kept for later calls.
   */
  async withApiKey<R>(apiKey: string, fn: () => Promise<R>): Promise<R> {
    const { backend } = this;
    // The store of a time-skipping environment has no logins.
    if (!(backend instanceof NatsBackend)) return fn();
    if (this.#isClosed) throw toServiceError(closedError());
    this.#logins ??= new ApiKeyLogins((token) => new Connection(backend.withToken(token), this.history));
    return this.#logins.use(apiKey, fn);
  }

  /** @internal The connection that `withApiKey` has chosen for the calling code, if any. */
  get keyed(): Connection | undefined {
    return this.#logins?.current;
  }

  /** Closes it for good, for every client and worker that shares it. A connection given as `nats` stays open. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.meshes.clear();
    await Promise.all([this.backend.close(), this.#logins?.close()]);
  }

  /** @internal */
  openMesh(namespace: string, wanted?: Partial<Settings>): Promise<Mesh> {
    const known = this.meshes.get(namespace);
    if (known && !wanted) return known;
    const mesh = Mesh.open(this.backend, namespace, wanted, this.history).catch((error: unknown) => {
      if (this.meshes.get(namespace) === mesh) this.meshes.delete(namespace);
      throw toServiceError(error);
    });
    this.meshes.set(namespace, mesh);
    return mesh;
  }
}

export function connectionFor({
  connection,
  address,
}: {
  connection?: Connection;
  address?: string | string[];
}): Connection {
  if (!connection) return Connection.lazy({ address });
  if (address !== undefined) throw new TypeError('Give either a connection or an address, not both.');
  if (connection.backend) return connection;
  throw new TypeError(
    'connection must come from Connection.connect(). To use a NATS connection, pass it there as { nats }.',
  );
}

export function defaultIdentity(): string {
  return `${process.pid}@${hostname()}`;
}
