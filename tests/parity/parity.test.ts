// Runs the programs of this folder, and compares their outcomes with those that record.mjs got from Temporal.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type SharedServer, startSharedServer } from '../support/server';
import differences from './differences.json';
import { PROGRAMS, runPrograms } from './programs/run.js';
import temporal from './temporal.json';

const names: string[] = PROGRAMS.map(([name]) => name);
let server: SharedServer;
let outcomes: Record<string, unknown>;

beforeAll(async () => {
  server = await startSharedServer();
  outcomes = await runPrograms(server.address, { atOnce: 48, limitMs: 90_000 });
}, 180_000);
afterAll(() => server.stop());

test('every program has been recorded, under a name of its own', () => {
  expect(names.length).toBeGreaterThanOrEqual(150);
  expect(names.toSorted()).toEqual(Object.keys(temporal.outcomes).toSorted());
});

test.for(names.filter((name) => !(name in differences)))('%s ends as it does on Temporal', (name) => {
  expect(outcomes[name]).toEqual(temporal.outcomes[name]);
});

test.for(Object.keys(differences))('%s ends in its known other way', (name) => {
  expect(outcomes[name]).toEqual(differences[name]);
  expect(outcomes[name]).not.toEqual(temporal.outcomes[name]);
});

test('the docs have a row for each program that differs, and for no other', () => {
  const page = readFileSync(join(import.meta.dirname, '../../docs/temporal.md'), 'utf8');
  const rows = /^## Different\n(.*?)^## /ms.exec(page)![1].split('\n');
  const lastCells = rows.filter((row) => row.startsWith('|')).map((row) => row.split('|').at(-2)!);
  const listed = lastCells.flatMap((cell) => [...cell.matchAll(/`(\w+)`/g)].map(([, name]) => name));
  expect(listed.toSorted()).toEqual(Object.keys(differences).toSorted());
  expect(page).toContain(`${names.length} small programs`);
  expect(page).toContain(`${names.length - listed.length} end the same`);
});
