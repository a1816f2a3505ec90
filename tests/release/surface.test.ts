// Holds the built package to the records in api/ and the reference in docs/api/. `npm run api` runs this file in the
// mode that rewrites both.
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { useServer } from '../support/mesh';
import { ROOT, scratchFolder } from '../support/processes';
import { reportDeclarations } from './declarations';
import { extract, type Extracted } from './extract';
import { listCommands, listMetrics, listRoutes, listSubjects, listVariables } from './names';
import { expectRecords, readRecords, type Records, writeRecords } from './records';
import { renderReference } from './reference/markdown';
import { readReference, type Reference, undocumented } from './reference/model';

const API = join(ROOT, 'api');
const PAGES = join(ROOT, 'docs/api');
const mesh = useServer();

let extracted: Extracted;
let reference: Reference;
beforeAll(() => {
  extracted = extract();
  reference = readReference(extracted);
}, 120_000);

test('the public interface is the recorded one', { timeout: 120_000 }, async () => {
  const opened = await mesh({ namespace: 'ns' });
  const lists = {
    commands: listCommands(),
    variables: listVariables(),
    routes: await listRoutes(opened),
    metrics: listMetrics(),
    subjects: await listSubjects(opened),
    ...Object.fromEntries(reportDeclarations(extracted)),
  };
  const records = Object.fromEntries(
    Object.entries(lists).map(([name, lines]) => [`${name.replaceAll('/', '-')}.txt`, `${lines.join('\n').trim()}\n`]),
  );

  // One public member without `@internal` would make the engine's own classes part of the promise.
  expect(records['referenced.txt']).not.toMatch(/\b(class (Mesh|ClientCore|LiveRun)|interface (Store|Head|Task))\b/);
  if (import.meta.env.MODE === 'record') writeRecords(API, records);
  expectRecords(API, records);
});

test('docs/api/ is the reference that the declarations give', () => {
  const pages = renderReference(reference);
  if (import.meta.env.MODE === 'record') writeRecords(PAGES, pages);
  const written = readRecords(PAGES);
  const stale = Object.keys({ ...written, ...pages }).filter((name) => written[name] !== pages[name]);
  expect(stale, 'These pages of docs/api/ are stale. Run "npm run api" and commit the result').toEqual([]);
});

test('every exported name has a doc comment', () => {
  expect(undocumented(reference)).toEqual([]);
});

test.each<[string, Records, string]>([
  ['has changed', { 'a.txt': 'new\n' }, 'a.txt'],
  ['has no record', { 'a.txt': 'old\n', 'b.txt': 'new\n' }, 'b.txt'],
  ['is gone', {}, 'a.txt'],
])('the comparison fails for a part that %s, and writes nothing', (_, actual, name) => {
  const recorded = { 'a.txt': 'old\n' };
  const folder = scratchFolder(recorded);

  expect(() => expectRecords(folder, actual)).toThrow(`differs from api/ in ${name}.`);
  expect(readRecords(folder)).toEqual(recorded);
});
