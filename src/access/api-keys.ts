import { ambient } from '../base/ambient';
import { show } from '../base/show';

/** Each is a socket. More stay open only while calls are made with them. */
const MAX_IDLE_LOGINS = 32;

interface Closable {
  close(): Promise<void>;
}

/**
 * The connections that `withApiKey` has made. NATS checks a token when a connection is made and not with each call, so
 * each key needs a connection of its own.
 */
export class ApiKeyLogins<C extends Closable> {
  /** The least recently used comes first. */
  private readonly byKey = new Map<string, { connection: C; users: number }>();

  constructor(private readonly connect: (apiKey: string) => C) {}

  /** The connection that the calling code has chosen, if any. */
  get current(): C | undefined {
    return ambient.getStore()?.logins?.get(this) as C | undefined;
  }

  async use<R>(apiKey: string, fn: () => Promise<R>): Promise<R> {
    if (typeof apiKey !== 'string' || apiKey === '')
      throw new TypeError(`withApiKey() needs a token, but got ${apiKey ? `a ${typeof apiKey}` : show(apiKey)}.`);
    const login = this.byKey.get(apiKey) ?? { connection: this.connect(apiKey), users: 0 };
    this.byKey.delete(apiKey);
    this.byKey.set(apiKey, login);
    login.users++;
    const store = ambient.getStore();
    // Unlike a deadline, this is not cleared afterwards: a call that `fn` leaves behind must not get another login.
    const logins = new Map(store?.logins).set(this, login.connection);
    try {
      return await ambient.run({ ...store, logins }, fn);
    } finally {
      login.users--;
      await this.closeIdle();
    }
  }

  async close(): Promise<void> {
    const logins = [...this.byKey.values()];
    this.byKey.clear();
    await Promise.all(logins.map(({ connection }) => connection.close()));
  }

  private async closeIdle(): Promise<void> {
    const idle = [...this.byKey].filter(([, { users }]) => users === 0).slice(0, -MAX_IDLE_LOGINS);
    for (const [apiKey] of idle) this.byKey.delete(apiKey);
    await Promise.all(idle.map(([, { connection }]) => connection.close()));
  }
}
