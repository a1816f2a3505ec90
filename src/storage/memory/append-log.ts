import type { Clock } from '../../base/clock';
import { checkKey, checkMessageId, checkPattern, checkSize } from '../checks';
import { type AppendLog, type AppendLogSurvey, DUPLICATE_WINDOW_MS, type Entry, type LogLimits } from '../store';
import { type LogOptions, StoreError } from '../store';
import { copyOf, LogData } from './log-data';
import type { Session } from './session';

/** The server's side of an append-only log. It drops old entries when it is used, and so needs no timer. */
export class AppendLogData extends LogData {
  bytes = 0;
  /** The ids within the duplicate window, oldest first. */
  private readonly ids = new Map<string, number>();

  constructor(
    clock: Clock,
    readonly limits: LogLimits,
  ) {
    super(clock);
  }

  appendOnce(key: string, value: Uint8Array, id: string): void {
    const nowMs = this.clock.now();
    for (const [seen, atMs] of this.ids) {
      if (nowMs - atMs < DUPLICATE_WINDOW_MS) break;
      this.ids.delete(seen);
    }
    if (this.ids.has(id)) return;
    this.ids.set(id, nowMs);
    this.bytes += this.append(key, value).value.length;
    this.trim();
  }

  trim(): this {
    const { maxAgeMs, maxBytes } = this.limits;
    for (;;) {
      const [oldest] = this.find('>', 0, 1);
      if (!oldest || (this.bytes <= maxBytes && this.clock.now() - oldest.storedAtMs < maxAgeMs)) return this;
      this.bytes -= oldest.value.length;
      this.remove(oldest);
    }
  }
}

export class MemoryAppendLog implements AppendLog {
  constructor(
    private readonly session: Session,
    private readonly logs: Map<string, AppendLogData>,
    private readonly name: string,
    private readonly options: LogOptions,
  ) {}

  ensure(): Promise<void> {
    return this.session.call(() => void this.data());
  }

  append(key: string, value: Uint8Array, id: string): Promise<void> {
    return this.session.call(() => {
      checkKey(key);
      checkMessageId(id);
      checkSize(value, this.session.host.maxValueBytes);
      this.data().appendOnce(key, value, id);
    });
  }

  remove(revision: number): Promise<void> {
    return this.session.call(() => {
      const data = this.data();
      const [entry] = data.find('>', revision - 1, 1);
      if (entry?.revision !== revision) return;
      if (!this.options.isErasable) throw new StoreError('refused', `The log ${this.name} keeps all its entries.`);
      data.bytes -= entry.value.length;
      data.remove(entry);
    });
  }

  scan(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    return this.session.call(() => {
      checkPattern(pattern);
      return this.data().find(pattern, afterRevision, limit).map(copyOf);
    });
  }

  survey(): Promise<AppendLogSurvey | undefined> {
    return this.session.call(() => {
      if (!this.logs.has(this.name)) return undefined;
      const data = this.data();
      const { lastRevision, bytes, limits } = data;
      return { firstRevision: data.find('>', 0, 1)[0]?.revision ?? lastRevision + 1, lastRevision, bytes, ...limits };
    });
  }

  setLimits({ maxAgeMs, maxBytes }: Partial<LogLimits>): Promise<void> {
    return this.session.call(() => {
      const { limits } = this.data();
      limits.maxAgeMs = maxAgeMs ?? limits.maxAgeMs;
      limits.maxBytes = maxBytes ?? limits.maxBytes;
    });
  }

  private data(): AppendLogData {
    const { logs, name } = this;
    const { maxAgeMs, maxBytes } = this.options;
    if (!logs.has(name)) logs.set(name, new AppendLogData(this.session.host.clock, { maxAgeMs, maxBytes }));
    return logs.get(name)!.trim();
  }
}
