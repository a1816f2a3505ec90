import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../base/show';
import type { NamespaceHistory, NamespaceIdentity } from '../storage/known-namespace';
import { describeAddress, type NatsOptions } from '../storage/nats/options';
import type { Store } from '../storage/store';

const OURS = /^namespace-[0-9a-f]{24}\.json$/;
const MAX_FILES = 1_000;
const LOOPBACK = /(^|[/@])(localhost|127\.[\d.]+|\[::1\])(:|$)/;
/** Systems hand out the ports from here up to whoever asks, so one of them is soon another server's. */
const FIRST_TEMPORARY_PORT = 32_768;
const TEMPORARY_PORT_MS = 3_600_000;

interface Noted extends NamespaceIdentity {
  isClustered: boolean;
  atMs: number;
}

/**
 * Notes in a folder which namespaces have been opened, so that a later process knows them too. There is a file for each
 * server address, since the list of addresses changes as a cluster grows.
 */
export class NamespaceFiles implements NamespaceHistory {
  readonly mayCreate: boolean;
  // Private at run time too, so that logging a connection does not print its credentials.
  readonly #options: NatsOptions;

  constructor(
    options: NatsOptions,
    private readonly folder: string | undefined,
  ) {
    this.#options = options;
    this.mayCreate = options.createNamespace !== 'never';
  }

  recall(store: Store): NamespaceIdentity | undefined {
    const noted = this.newest(store);
    if (!noted || !this.isTemporary()) return noted;
    // On such a port a missing namespace is nothing unusual, unless the server has become a cluster.
    return !noted.isClustered && store.inspector?.server.isClustered ? noted : undefined;
  }

  note(store: Store, { createdAtMs }: NamespaceIdentity): void {
    const before = this.newest(store);
    if (before && before.createdAtMs !== createdAtMs)
      process.emitWarning(
        `The namespace "${store.namespace}" is new, and lacks the runs of the one that was here before.`,
      );
    const noted: Noted = { createdAtMs, isClustered: store.inspector?.server.isClustered ?? false, atMs: Date.now() };
    try {
      for (const path of this.pathsOf(store)) this.write(path, noted);
    } catch (error) {
      // A read-only or missing home folder is usual in a container, and no reason to warn at every command.
      if (!['EROFS', 'EACCES', 'ENOENT', 'ENOTDIR'].includes((error as NodeJS.ErrnoException).code ?? ''))
        process.emitWarning(`Could not note the namespace in ${this.folder}: ${messageOf(error)}`);
    }
  }

  private newest(store: Store): Noted | undefined {
    if (this.#options.createNamespace === 'afresh') return undefined;
    const oldestMs = this.isTemporary() ? Date.now() - TEMPORARY_PORT_MS : 0;
    const found = this.pathsOf(store).flatMap((path) => read(path) ?? []);
    return found.filter(({ atMs }) => atMs > oldestMs).sort((a, b) => b.atMs - a.atMs)[0];
  }

  private addresses(): string[] {
    return describeAddress(this.#options)
      .split(/,\s*/)
      .map((address) => address.replace(/^\w+:\/\//, ''));
  }

  private isTemporary(): boolean {
    const portOf = (address: string): number => Number(/:(\d+)$/.exec(address)?.[1]);
    return this.addresses().every((address) => LOOPBACK.test(address) && portOf(address) >= FIRST_TEMPORARY_PORT);
  }

  private pathsOf({ namespace, inspector }: Store): string[] {
    const { folder } = this;
    // Whoever deletes the data of an embedded server wants a fresh start.
    if (folder === undefined || inspector?.server.isEmbedded) return [];
    // Another login may be of another account, with namespaces of its own.
    const { domain, user, token, apiKey, nkey, creds, tls, address: given } = this.#options;
    const inAddress = /([^/@,:\s]+)(?::[^@]*)?@/.exec(String(given))?.[1];
    const login = [domain, user ?? inAddress, token ?? apiKey, nkey, creds, typeof tls === 'object' && tls?.certFile];
    return this.addresses().map((address) => {
      // On one machine, each project may run a server of its own at the same address.
      const place = [namespace, address, LOOPBACK.test(address) && process.cwd(), ...login].map((part) => part || '');
      const digest = createHash('sha256').update(place.join('\n')).digest('hex').slice(0, 24);
      return join(folder, `namespace-${digest}.json`);
    });
  }

  private write(path: string, noted: Noted): void {
    const folder = this.folder!;
    const isNew = !statSync(path, { throwIfNoEntry: false });
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const partial = `${path}.${randomUUID()}`;
    try {
      writeFileSync(partial, JSON.stringify(noted), { mode: 0o600 });
      renameSync(partial, path);
    } finally {
      rmSync(partial, { force: true });
    }
    const paths = isNew ? readdirSync(folder).flatMap((name) => (OURS.test(name) ? join(folder, name) : [])) : [];
    if (paths.length <= MAX_FILES) return;
    const byAge = paths.map((each) => [read(each)?.atMs ?? 0, each] as const).sort(([a], [b]) => a - b);
    for (const [, oldest] of byAge.slice(0, -MAX_FILES)) rmSync(oldest, { force: true });
  }
}

/** A file that is missing or damaged says nothing. */
function read(path: string): Noted | undefined {
  try {
    const noted = JSON.parse(readFileSync(path, 'utf8')) as Noted;
    return Number.isFinite(noted.atMs) ? noted : undefined;
  } catch {
    return undefined;
  }
}
