import type { Cancel, Clock, Random } from '../../base/clock';
import type { Backend } from '../backend';
import { checkNamespace, closedError } from '../checks';
import type { Store } from '../store';
import { systemClock, systemRandom } from '../system';
import { KeepAlive } from '../keep-alive';
import { Link } from './link';
import { describeAddress, type NatsOptions, pinOptions, withOnlyToken } from './options';
import { NatsStore } from './store';

export type { NatsOptions, TlsOptions } from './options';

/** The backend for NATS. It connects on first use, and reconnects until it is closed. */
export class NatsBackend implements Backend {
  readonly clock: Clock = systemClock;
  readonly random: Random = systemRandom;
  /** The server addresses, without credentials. */
  readonly address: string;
  // These fields are private at run time too, so that logging a client does not print its credentials.
  readonly #options: NatsOptions;
  #link: Link | undefined;
  #connecting: Promise<Link> | undefined;
  readonly #stores = new Map<string, Promise<Store>>();
  readonly #keepAlive = new KeepAlive();
  #closing: Promise<void> | undefined;

  constructor(options?: NatsOptions | null) {
    this.#options = { ...options };
    this.address = describeAddress(this.#options);
  }

  /** Connects now, to learn of a bad address or login early. After a failure, the next call tries again. */
  async connect(): Promise<void> {
    await this.connected();
  }

  open(namespace: string): Promise<Store> {
    let store = this.#stores.get(namespace);
    if (!store) {
      this.#stores.set(namespace, (store = this.openStore(namespace)));
      store.catch(() => this.#stores.delete(namespace));
    }
    return store;
  }

  /** What another process needs to make a connection like this one, credentials included. Unset if it cannot. */
  dialOptions(): NatsOptions | undefined {
    return this.#options.nats ? undefined : { ...(this.#link?.options ?? this.#options), createNamespace: 'never' };
  }

  /** A backend like this one, with `token` as its only login. */
  withToken(token: string): NatsBackend {
    if (this.#options.nats)
      throw new TypeError('withApiKey() makes a connection of its own. Give jetmesh an address, and not { nats }.');
    return new NatsBackend(withOnlyToken(this.#link?.options ?? pinOptions(this.#options), token));
  }

  hold(): Cancel {
    return this.#keepAlive.hold();
  }

  close(): Promise<void> {
    this.#stores.clear();
    return (this.#closing ??= this.shutDown());
  }

  private async openStore(namespace: string): Promise<Store> {
    checkNamespace(namespace);
    return new NatsStore(await this.connected(), namespace);
  }

  private connected(): Promise<Link> {
    if (this.#closing) return Promise.reject(closedError());
    return (this.#connecting ??= this.#keepAlive.during(this.dial()).catch((error: unknown) => {
      this.#link?.onClosed();
      this.#link = this.#connecting = undefined;
      throw error;
    }));
  }

  private async dial(): Promise<Link> {
    const link = (this.#link = new Link(this.#options, this.#keepAlive));
    await link.connect();
    return link;
  }

  private async shutDown(): Promise<void> {
    await this.#link?.flush();
    this.#link?.onClosed();
    this.#keepAlive.end();
  }
}
