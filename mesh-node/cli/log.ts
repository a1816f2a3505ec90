import type Pino from 'pino';
import { type Logger, loggerFrom, type LogLevel } from '../../src/base/logger';
import { toJsonValue } from '../../src/payload/json-value';
import { causesOf, escapeControls, oneLine, usersFrames } from './output';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error'] as const;

/** pino's own members, which a user's metadata must not replace. */
const RESERVED = new Set(['level', 'time', 'pid', 'hostname', 'msg']);

/** Logs through pino to stdout: as JSON lines, or as lines for people. */
export function createLogger(level: string, isJson: boolean): Logger {
  const pino = require('pino') as typeof Pino;
  const write = (line: string): void => void process.stdout.write(escapeControls(isJson ? line : forPeople(line)));
  const sink = pino(
    { level, formatters: { level: (label) => ({ level: label }) }, serializers: { err: (e) => e } },
    { write },
  );
  return loggerFrom((severity, message, meta) => {
    const method = severity.toLowerCase() as Lowercase<LogLevel>;
    if (!sink.isLevelEnabled(method)) return;
    const fields = Object.entries(meta ?? {}).map(([key, value]) => [RESERVED.has(key) ? `_${key}` : key, value]);
    sink[method](toJsonValue(Object.fromEntries(fields)) as object, '%s', message);
  });
}

function forPeople(line: string): string {
  const entry = JSON.parse(line) as Record<string, unknown> & { level: string; time: number; msg: string };
  const fields = Object.entries(entry)
    .filter(([key]) => !RESERVED.has(key))
    .map(([key, value]) => ` ${key}=${showField(key === 'stack' ? placeIn(value) : value)}`);
  const time = new Date(entry.time).toISOString();
  return `${time} ${entry.level.toUpperCase().padEnd(5)} ${oneLine(entry.msg + fields.join(''))}\n`;
}

/**
 * Shortens a stack to its first frame of user code, since a whole stack hides the message. JSON logs keep all of it.
 */
function placeIn(stack: unknown): unknown {
  return (typeof stack === 'string' && usersFrames(stack)[0]) || stack;
}

function showField(value: unknown): string {
  if (typeof value === 'string' && /^[^\s"=]+$/.test(value)) return value;
  const isError = typeof value === 'object' && value !== null && 'stack' in value && 'message' in value;
  return JSON.stringify(isError ? causesOf(value).join(', caused by ') : value);
}
