import { inspect } from 'node:util';
import type { Logger, LogLevel, LogMetadata } from '../../base/logger';
import { choice } from '../../base/option-checks';

const LEVELS = { TRACE: 'TRACE', DEBUG: 'DEBUG', INFO: 'INFO', WARN: 'WARN', ERROR: 'ERROR' } as const;
const ORDER: LogLevel[] = Object.values(LEVELS);

/** What a `DefaultLogger` passes to its `write` function. */
export interface LogEntry {
  level: LogLevel;
  message: string;
  /** Nanoseconds since the epoch, exact to the millisecond. */
  timestampNanos: bigint;
  meta?: LogMetadata;
}

function writeToStderr({ level, message, meta, timestampNanos }: LogEntry): void {
  const time = new Date(Number(timestampNanos / 1_000_000n)).toISOString();
  process.stderr.write(`${time} [${level}] ${message}${meta ? ` ${inspect(meta)}` : ''}\n`);
}

/**
 * Passes entries at `level` or above to `write`, which by default prints them on stderr. `level` is `INFO` by default.
 */
export class DefaultLogger implements Logger {
  readonly level: LogLevel;

  constructor(
    level: LogLevel = 'INFO',
    private readonly write: (entry: LogEntry) => void = writeToStderr,
  ) {
    this.level = choice(level, 'The log level', LEVELS) ?? 'INFO';
  }

  log(level: LogLevel, message: string, meta?: LogMetadata): void {
    if (ORDER.indexOf(level) < ORDER.indexOf(this.level)) return;
    this.write({ level, message, meta, timestampNanos: BigInt(Date.now()) * 1_000_000n });
  }

  trace(message: string, meta?: LogMetadata): void {
    this.log('TRACE', message, meta);
  }

  debug(message: string, meta?: LogMetadata): void {
    this.log('DEBUG', message, meta);
  }

  info(message: string, meta?: LogMetadata): void {
    this.log('INFO', message, meta);
  }

  warn(message: string, meta?: LogMetadata): void {
    this.log('WARN', message, meta);
  }

  error(message: string, meta?: LogMetadata): void {
    this.log('ERROR', message, meta);
  }
}
