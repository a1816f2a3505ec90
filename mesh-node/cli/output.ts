import { join, sep } from 'node:path';
import { inspect } from 'node:util';
import { messageOf } from '../../src/base/show';
import { keptFields } from '../../src/model/failures';
import { toJsonValue } from '../../src/payload/json-value';

/** Control characters, and characters that reorder text. Line feeds are handled separately, by `oneLine`. */
const ACTIVE = /(?!\n)[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const MAX_CAUSES = 20;
const OWN_SOURCE = join(__dirname, '..', '..', 'src', sep);
/** A stack may come from another machine, where jetmesh is installed in another place. */
const NODE_OR_JETMESH = /\bnode:|[\\/]jetmesh[\\/]dist[\\/]src[\\/]/;

/** Escapes the characters that could control a terminal. JSON stays valid, and keeps its meaning. */
export function escapeControls(text: string): string {
  return text.replace(ACTIVE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Also escapes line feeds, so that a user's text cannot pose as a line of the command's own output. */
export function oneLine(text: string): string {
  return escapeControls(text).replaceAll('\n', '\\n');
}

/** A value in full, for people. */
export function showValue(value: unknown): string {
  if (typeof value === 'string') return value;
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: 100 });
}

/** A value cut down to fit a table. */
export function showBriefly(value: unknown): string {
  return inspect(value, { depth: 4, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity, compact: true });
}

/** An error and its causes, outermost first. */
export function causesOf(error: unknown): string[] {
  const lines: string[] = [];
  for (let link = error; link && lines.length < MAX_CAUSES; link = (link as Error).cause) {
    const { name, type, activityType } = link as Error & { type?: string; activityType?: string };
    // The AggregateError of a refused connection has no message of its own.
    const message = messageOf(link) || (keptFields(link).errors?.map(messageOf).join('; ') ?? '');
    lines.push(`${type ?? name}: ${message}${activityType ? ` (${activityType})` : ''}`);
  }
  return lines;
}

/** The frames of a stack that are in neither Node nor the engine. */
export function usersFrames(stack: string): string[] {
  return stack
    .split('\n')
    .filter((line) => /^\s+at /.test(line) && !line.includes(OWN_SOURCE) && !NODE_OR_JETMESH.test(line))
    .map((line) => line.trim());
}

function toCell(value: unknown): string {
  if (value instanceof Date) return value.toISOString();
  return oneLine(typeof value === 'string' ? value : value === undefined ? '' : showBriefly(value));
}

/** Aligned columns. Cells may be any value, and any user's text. */
export function table(rows: unknown[][], indent = ''): string {
  const cells = rows.map((row) => row.map(toCell));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number, row: string[]): string =>
    column === row.length - 1 ? cell : cell.padEnd(Math.min(widths[column], 60));
  return cells.map((row) => (indent + row.map(pad).join('  ')).trimEnd()).join('\n');
}

export function print(data: unknown, text: string, isJson: boolean): void {
  process.stdout.write(`${escapeControls(isJson ? JSON.stringify(toJsonValue(data) ?? null, null, 2) : text)}\n`);
}

/** Writes a note for a person to stderr, where it stays out of the output that scripts read. */
export function remark(text: string): void {
  process.stderr.write(`${escapeControls(text)}\n`);
}

export function reportError(error: unknown, isJson: boolean): void {
  // jetmesh's own errors are complete in their message. Causes are printed only for a failed workflow or update.
  const isFailure = /^Workflow(Update)?FailedError$/.test((error as Error | undefined)?.name ?? '');
  if (isJson) {
    const shown = isFailure ? error : { name: (error as Error | undefined)?.name, message: messageOf(error) };
    return remark(JSON.stringify({ error: toJsonValue(shown, { stacks: false }) }));
  }
  const causes = isFailure ? causesOf((error as Error).cause).map((cause) => `\n  caused by ${oneLine(cause)}`) : [];
  remark(`error: ${messageOf(error).replaceAll('\n', '\n  ')}${causes.join('')}`);
}
