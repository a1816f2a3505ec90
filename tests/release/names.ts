// The names that programs, scripts and operators depend on, other than those that the entries export.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import type { Command, Option } from 'commander';
import { loadClientConnectConfig } from 'jetmesh/envconfig';
import { createHttpApi } from 'jetmesh/http';
import { groups } from '../../mesh-node/cli/commands';
import { GLOBAL_OPTIONS, LOGIN_OPTIONS } from '../../mesh-node/cli/flags';
import { QUORUM_SUBJECT } from '../../src/quorum/channels';
import { Channels } from '../../src/storage/channels';
import { TASK_VERBS, taskSubject } from '../../src/storage/names';
import { createInstruments } from '../../src/node/metrics/instruments';
import type { TestMesh } from '../support/mesh';
import { ROOT } from '../support/processes';

const COMMANDS = Object.values(groups)
  .flat()
  .sort((a, b) => (a.name() < b.name() ? -1 : 1));
const COMMON_OPTIONS = [...GLOBAL_OPTIONS, ...LOGIN_OPTIONS];

const sortedOnce = (lines: string[]) => [...new Set(lines)].sort();

function matchesInSource(folders: string[], pattern: RegExp): RegExpExecArray[] {
  return folders.flatMap((folder) =>
    (readdirSync(join(ROOT, folder), { recursive: true }) as string[])
      .filter((name) => name.endsWith('.ts'))
      .flatMap((name) => [...readFileSync(join(ROOT, folder, name), 'utf8').matchAll(pattern)]),
  );
}

export function listCommands(): string[] {
  const flag = ({ flags, argChoices, mandatory, defaultValue }: Option) => {
    const facts = [argChoices?.join('|'), mandatory && 'required', defaultValue !== undefined && `= ${defaultValue}`];
    return `  ${[flags, ...facts].filter(Boolean).join('  ')}`;
  };
  const list = (command: Command, path: string): string[] => [
    [
      path,
      [command.name(), ...command.aliases()].join('|'),
      ...command.registeredArguments.map((it) => {
        const name = `${it.name()}${it.variadic ? '...' : ''}`;
        return it.required ? `<${name}>` : `[${name}]`;
      }),
    ].join(' '),
    ...command.options.map(flag),
    ...command.commands.flatMap((child) => list(child, `${path} ${command.name()}`)),
  ];
  return ['jetmesh', ...COMMON_OPTIONS.map(flag), ...COMMANDS.flatMap((command) => list(command, 'jetmesh'))];
}

/** Each variable, and what reads it. */
export function listVariables(): string[] {
  const readers = new Map<string, string[]>();
  const add = (variable: string, reader: string) => readers.set(variable, [...(readers.get(variable) ?? []), reader]);

  const optionsOf = (command: Command): Option[] => [...command.options, ...command.commands.flatMap(optionsOf)];
  for (const { envVar, long } of [...COMMON_OPTIONS, ...COMMANDS.flatMap(optionsOf)]) if (envVar) add(envVar, long!);

  const watched = new Proxy({}, { get: (_, name: string) => void add(name, 'jetmesh/envconfig') });
  loadClientConnectConfig({ overrideEnvVars: watched, configSource: { data: '' } });

  const direct = /(?<=process\.env\.)\w+|(?<=const )\{[^{}]*\}(?= = process\.env\b)/g;
  for (const [text] of matchesInSource(['src', 'mesh-node'], direct)) {
    for (const name of text.match(/\b[A-Z][A-Z_]+\b/g) ?? []) add(name, 'the library');
  }
  return [...readers].map(([variable, all]) => `${variable}  ${sortedOnce(all).join(', ')}`).sort();
}

export async function listRoutes({ client }: TestMesh): Promise<string[]> {
  const api = createHttpApi({ client });
  const { paths, components } = await (await api.fetch(new Request('http://localhost/api/v1/openapi.json'))).json();
  api.close();
  const withoutProse = (key: string, value: unknown) =>
    ['summary', 'description'].includes(key) && typeof value === 'string' ? undefined : value;
  const line = (name: string, value: unknown) => `${name}\n  ${JSON.stringify(value, withoutProse)}`;
  const routes = Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => line(`${path} ${method.toUpperCase()}`, route)),
  );
  const schemas = Object.entries(components.schemas).map(([name, schema]) => line(`schema ${name}`, schema));
  const refusals = matchesInSource(['mesh-node/http'], /\b([45]\d\d),\s+'(\w+)'/g);
  return [
    ...routes.sort(),
    ...schemas.sort(),
    ...sortedOnce(refusals.map(([, status, code]) => `error ${status} ${code}`)),
  ];
}

export function listMetrics(): string[] {
  const metrics = createInstruments({}).registry.getMetricsAsArray() as any[];
  const own = metrics.filter(({ name }) => name.startsWith('jetmesh_'));
  return own.map(({ name, type, labelNames }) => `${name}{${labelNames}} ${type}`).sort();
}

/** The streams of a namespace that a node has joined, and the subjects on which nodes and clients talk. */
export async function listSubjects({ worker, client, address, namespace }: TestMesh): Promise<string[]> {
  await client.namespace.update({ closedRuns: true });
  await worker({ workflows: { async none() {} }, activities: { async none() {} } });
  const nats = await connect({ servers: address });
  const streams = await (await jetstreamManager(nats)).streams.list().next();
  await nats.close();
  const stored = streams.filter(({ config }) => config.name.includes(`_${namespace}_`));

  const channels: any = new Channels({} as any, 0);
  const unstored = Object.getOwnPropertyNames(Channels.prototype)
    .filter((name) => !['constructor', 'channel'].includes(name))
    .map((name) => `channel ${name} jetmesh.${namespace}.${channels[name]('a', 'b').subject}`);
  return [
    ...stored.map(({ config }) => `stream ${config.name} ${config.subjects.join(' ')}`).sort(),
    `channel quorum jetmesh.${namespace}.${QUORUM_SUBJECT}`,
    ...TASK_VERBS.map((verb) => `channel ${verb} jetmesh.${namespace}.${taskSubject('a', verb)}`),
    ...unstored.sort(),
  ];
}
