import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';

/** By file name. */
export type Records = Record<string, string>;

export function readRecords(folder: string): Records {
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => /\.(txt|md)$/.test(name)) : [];
  // Git may have checked them out with CRLF.
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'utf8').replaceAll('\r', '')]));
}

export function writeRecords(folder: string, records: Records): void {
  for (const name in readRecords(folder)) rmSync(join(folder, name));
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(records)) writeFileSync(join(folder, name), text);
}

/** Not with file snapshots, which pass outside CI by writing what is missing, and never notice a file too many. */
export function expectRecords(folder: string, actual: Records): void {
  const recorded = readRecords(folder);
  const differing = Object.keys({ ...recorded, ...actual }).filter((name) => recorded[name] !== actual[name]);
  const of = (records: Records) => differing.map((name) => records[name] ?? '').join('\n');
  const advice =
    `The interface differs from api/ in ${differing.join(', ')}. ` +
    'If you only added to it, run "npm run api" and commit the result. Otherwise see CONTRIBUTING.md';
  expect(of(actual), advice).toBe(of(recorded));
  expect(differing, advice).toEqual([]);
}
