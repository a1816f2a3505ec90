import { once } from 'node:events';
import { symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { drawManifest, loadManifest, ManifestError } from 'jetmesh/graph';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../../support/processes';
import { checkProperty } from '../../support/property';

const CLEAN = `app:
  id: shop
  version: '1'
  graphs:
    - subscribes: order
      activities:
        start: { type: trigger, title: Bestellung für Zoë }
        left: { type: worker, topic: pack, input: { maps: { id: '{start.output.data.id}' } } }
        right: { type: worker, topic: pack, input: { maps: { id: '{start.output.data.id}' } } }
        last: { type: hook }
      transitions:
        start: [{ to: left }, { to: right }]
        left: [{ to: last }]
`;

function load(files: Record<string, string | Uint8Array>, name = 'app.yaml') {
  return loadManifest(join(scratchFolder(files), name));
}

function faultsOf(action: () => unknown): string[] {
  try {
    action();
  } catch (error) {
    if (!(error instanceof ManifestError)) throw error;
    return error.faults.map(({ file, line, cause }) => `${file.split(/[\\/]/).at(-1)}:${line}: ${cause}`);
  }
  return [];
}

describe('a faulty manifest is refused with its file, line and cause', () => {
  const last = (fields: string) => ['last: { type: hook }', `last: { ${fields} }`];
  const maps = (value: string) => last(`type: hook, job: { maps: { x: ${value} } }`);
  const hooks = (rule: string) => ['[{ to: last }]\n', `[{ to: last }]\n      hooks: { go: [${rule}] }\n`];

  test.each([
    ['an unknown type', last('type: hok'), '10: The activity "last" has the unknown type "hok"'],
    ['an unknown activity', maps("'{lef.output.data.x}'"), '10: This mapping reads "lef", which is not an activity'],
    ['another branch', maps("'{right.output.data.x}'"), '10: This mapping reads "right", which cannot have run'],
    [
      'a later activity',
      ['title: Bestellung für Zoë', "job: { maps: { x: '{left.output.data.x}' } }"],
      '7: This mapping reads "left", which cannot',
    ],
    [
      'an unknown function',
      maps("{ '@pipe': [[1], ['{@math.plus}']] }"),
      '10: There is no function {@math.plus}. That group has abs',
    ],
    ['an inherited function', maps("'{@object.constructor}'"), '10: There is no function {@object.constructor}'],
    ['a row with no function', maps("{ '@pipe': [[1], [2]] }"), "10: After a pipe's first row"],
    ['a pipe that ends with a pipe', maps("{ '@pipe': [{ '@pipe': [[1]] }] }"), '10: A pipe must not end'],
    ['a stray variable', maps("'{$item}'"), "10: {$item} has a value only inside '@reduce'"],
    ['an unquoted expression', maps('{start.output.data.x}'), '10: The expression {start.output.data.x} needs quotes'],
    ['a dangling transition', ['{ to: last }', '{ to: lost }'], '13: This transition leads to "lost"'],
    ['a transition from nowhere', ['left: [', 'lift: ['], '13: These transitions leave "lift"'],
    ['a loop', ['{ to: last }', '{ to: start }'], '13: This transition loops back to "start"'],
    ['a bad code', ['{ to: last }', '{ to: last, conditions: { code: 2xx } }'], '13: code must be a number'],
    [
      'a cycle to another branch',
      last('type: cycle, ancestor: right'),
      '10: This cycle returns to "right", which is not on the way',
    ],
    ['no trigger', ['type: trigger', 'type: hook'], '6: This graph has no activity of type trigger'],
    ['two triggers', last('type: trigger'), '10: A graph has one trigger'],
    ['a worker with no topic', last('type: worker'), '10: The topic of "last" is missing'],
    ['an unknown child', last('type: await, topic: parcel'), '10: No graph of this app subscribes to "parcel"'],
    ['an unknown hook topic', last('type: signal, topic: go'), '10: No hook of this app has the topic "go"'],
    ['a hook with no key', hooks('{ to: last }'), '14: A hook needs conditions.match'],
    [
      'a repeated key',
      ['last: { type: hook }', 'last: { type: hook }\n        last: {}'],
      '11: The key "last" is given twice',
    ],
    ['a tab', ['  version', '\tversion'], '3: Tabs are not allowed'],
    ['a no-break space', ['id: shop', 'id:\u00a0shop'], '2: This is a no-break space'],
    ['a fence', ['app:', '```yaml\napp:'], '1: This is a Markdown fence'],
    ['no version', ["  version: '1'\n", ''], "1: The app's version is missing"],
  ])('%s', (_, [from, to], fault) => {
    expect(faultsOf(() => load({ 'app.yaml': CLEAN.replace(from, () => to) }))).toContainEqual(
      expect.stringContaining(`app.yaml:${fault}`),
    );
  });

  test('every fault is listed, each in the file that holds it', () => {
    const app = CLEAN.replace('{ type: hook }', "{ $ref: 'parts/last.yaml#/last' }").replace('to: right', 'to: wrong');
    expect(faultsOf(() => load({ 'app.yaml': app, 'parts/last.yaml': '\nlast:\n  type: hok' }))).toEqual([
      expect.stringMatching(/^app.yaml:12: This transition leads to "wrong"/),
      expect.stringMatching(/^last.yaml:3: .*unknown type/),
    ]);
  });

  test.each([
    ['', 'A manifest begins with "app:"'],
    ['- a', 'A manifest begins with "app:"'],
    [Buffer.from(CLEAN, 'latin1'), 'app.yaml:7: This is not UTF-8'],
    [`${CLEAN}---\n${CLEAN}`, 'app.yaml:14: A second YAML document'],
    ['app: !!js/function "function () {}"', 'Unresolved tag'],
  ])('what is no manifest at all (%#)', (content, fault) => {
    expect(faultsOf(() => load({ 'app.yaml': content }))).toEqual([expect.stringContaining(fault)]);
  });

  test('whatever value replaces a part, it is accepted or refused, and never crashes the reader', () => {
    const text = JSON.stringify(loadManifest(join(import.meta.dirname, 'fixtures/order.yaml')));
    const spots = (holder: any): [any, string][] =>
      Object.keys(holder).flatMap((key) => [
        [holder, key] as [any, string],
        ...(typeof holder[key] === 'object' ? spots(holder[key]) : []),
      ]);
    checkProperty(
      fc.property(
        fc.nat(),
        fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom(null, [], {}, [null], '{}', '{@}', 'start')),
        (at, value) => {
          const manifest = JSON.parse(text);
          const all = spots(manifest);
          const [holder, key] = all[at % all.length];
          holder[key] = value;
          for (const fault of faultsOf(() => drawManifest(loadManifest(JSON.stringify(manifest, null, 1)))))
            expect(fault).toMatch(/^manifest:\d+: /);
        },
      ),
    );
  });
});

describe('it reads like a clean one', () => {
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');
  const anchored = CLEAN.replace('left: {', 'left: &pack {');

  test.each([
    ['with a BOM', `\ufeff${CLEAN}`],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['as UTF-16LE', utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`)],
    ['as UTF-16BE', utf16(`\ufeff${CLEAN}`).swap16()],
    ['as UTF-16 with no BOM', utf16(CLEAN)],
    ['with an alias', anchored.replace(/right: \{.*/, 'right: *pack')],
    ['with a merge key', anchored.replace(/right: \{.*/, 'right: { topic: pack, <<: *pack }')],
    ['with document markers', `%YAML 1.2\n---\n# Orders\n${CLEAN}...\n`],
    ['with a bare version', CLEAN.replace("'1'", '1')],
    ['as JSON', JSON.stringify(loadManifest(CLEAN))],
  ])('%s', (_, content) => {
    expect(load({ 'app.yaml': content })).toEqual(loadManifest(CLEAN));
  });

  test('through references, each relative to its own file', () => {
    const { graphs, ...app } = loadManifest(CLEAN).app;
    const graph = {
      ...graphs[0],
      activities: {
        ...graphs[0].activities,
        left: { $ref: '../shared.yaml#/a~1b/0' },
        right: { $ref: '#/activities/left' },
      },
    };
    const files = {
      'app.yaml': JSON.stringify({ app: { ...app, graphs: [{ $ref: './graphs/order.json' }] } }),
      'graphs/order.json': JSON.stringify(graph),
      'shared.yaml': utf16(`\ufeffa/b: [${JSON.stringify(graphs[0].activities.left)}]`),
    };
    expect(load(files)).toEqual(loadManifest(CLEAN));
  });

  test('1.10 is not version 1.1, and unknown keys are kept', () => {
    expect(loadManifest(CLEAN.replace("'1'", '1.10\n  owner: ops')).app).toMatchObject({
      version: '1.10',
      owner: 'ops',
    });
  });

  test('a key named __proto__ is data', () => {
    const { settings } = loadManifest(
      `${CLEAN}  settings: { __proto__: { polluted: true }, b: { <<: { __proto__: { polluted: true } } } }`,
    ).app as any;
    expect([settings.polluted, settings.b.polluted, ({} as any).polluted]).toEqual([undefined, undefined, undefined]);
  });
});

describe('reading is bounded', () => {
  const levels = (line: (level: number) => string) =>
    Array.from({ length: 40 }, (_, level) => `  l${level + 1}: ${line(level)}`).join('\n');

  test.each([
    [
      'aliases that multiply',
      `  l0: &l0 [x]\n${levels((n) => `&l${n + 1} [*l${n}, *l${n}, *l${n}]`)}`,
      'more than 200000 values',
    ],
    [
      'references that multiply',
      `  l0: [x]\n${levels((n) => `[{ $ref: '#/app/l${n}' }, { $ref: '#/app/l${n}' }]`)}`,
      'more than 200000 values',
    ],
    ['a long text that is repeated', `  a: &a ${'x'.repeat(100_000)}\n  b: [${'*a, '.repeat(100)}]`, '4 MiB of text'],
    ['an alias inside its anchor', '  a: &a [*a]', 'No anchor &a ends before'],
    ['a reference to itself', "  a: { b: { $ref: '#/app/a' } }", 'leads back to itself'],
    ['deep nesting', `  a: ${'['.repeat(5_000)}${']'.repeat(5_000)}`, 'nested more than 100 deep'],
    [
      'nesting through aliases',
      `  l0: &l0 [x]\n${levels((n) => `&l${n + 1} [[[*l${n}]]]`)}`,
      'nested more than 100 deep',
    ],
    ['a large file', `  # ${'x'.repeat(5_000_000)}`, 'may have 4 MiB in all'],
  ])('%s', (_, more, fault) => {
    expect(faultsOf(() => load({ 'app.yaml': CLEAN + more }))).toContainEqual(expect.stringContaining(fault));
  });
});

describe('$ref', () => {
  const referring = (reference: string) => `${CLEAN}  settings: { $ref: ${JSON.stringify(reference)} }`;

  test("reads no file outside the manifest's folder", () => {
    const folder = scratchFolder({ 'secret.yaml': 'a: 1', 'app-2/secret.yaml': 'a: 1', 'app/inside.yaml': 'a: 1' });
    symlinkSync(join(folder, 'secret.yaml'), join(folder, 'app/link.yaml'));
    const attempt = (reference: string) => {
      writeFileSync(join(folder, 'app/app.yaml'), referring(reference));
      return faultsOf(() => loadManifest(join(folder, 'app/app.yaml')));
    };
    for (const reference of [
      '../secret.yaml',
      '..\\secret.yaml',
      '%2e%2e/secret.yaml',
      '../app-2/secret.yaml',
      '../missing.yaml',
      'link.yaml',
      join(folder, 'secret.yaml'),
    ]) {
      expect(attempt(reference), reference).toEqual([
        expect.stringMatching(/^app.yaml:14: .*outside the manifest's folder/),
      ]);
    }
    expect(attempt('../app/inside.yaml')).toEqual([]);
    expect(attempt('missing.yaml')).toEqual([expect.stringContaining('There is no file')]);
    expect(attempt('inside.yaml#/b')).toEqual([expect.stringContaining('has no "b" there')]);
    expect(faultsOf(() => loadManifest(referring(join(folder, 'secret.yaml'))))).toEqual([
      expect.stringContaining('by its path'),
    ]);
  });

  test('reads no URL, not even for a schema that is enforced', async () => {
    const requests: unknown[] = [];
    const server = createServer((request, response) => response.end(`${requests.push(request.url)}`)).listen(
      0,
      '127.0.0.1',
    );
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    expect(faultsOf(() => load({ 'app.yaml': referring(`${url}/a.yaml`) }))).toEqual([
      expect.stringContaining('no URLs'),
    ]);
    const withSchema = CLEAN.replace('type: trigger', `type: trigger, input: { schema: { $ref: '${url}/a.json' } }`);
    expect(faultsOf(() => loadManifest(withSchema, { enforceSchemas: true }))).toEqual([
      expect.stringContaining('cannot be enforced'),
    ]);
    await fetch(`${url}/control`);
    expect(requests).toEqual(['/control']);
  });
});
