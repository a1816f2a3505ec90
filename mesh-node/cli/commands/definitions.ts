import { Option } from 'commander';
import type { ManifestOptions } from '../../../src/libraries/graph';
import { type Diagram, type DiagramFormat, renderDiagram } from '../../../src/sdk/graph-jobs/diagram';
import { defineCommand } from '../command';
import { readFlows } from '../flows';
import { ENFORCE_SCHEMAS, isManifest, readManifest } from '../manifests';
import { oneLine } from '../output';

interface Reader {
  accepts(path: string): boolean;
  /** Throws with the file's faults. */
  read(path: string, options: ManifestOptions): Promise<{ summary: string; diagram: Diagram }>;
}

/** The first reader that accepts a path reads it. A module may be named without its extension, so flows come last. */
const READERS: Reader[] = [
  { accepts: isManifest, read: readManifest },
  { accepts: () => true, read: readFlows },
];

function read(path: string, options: ManifestOptions = {}): ReturnType<Reader['read']> {
  return READERS.find((reader) => reader.accepts(path))!.read(path, options);
}

export const validate = defineCommand<ManifestOptions>({
  usage: 'validate <file>',
  summary: 'Check a manifest or a file of flows, without a server',
  examples: ['jetmesh validate app.yaml', 'jetmesh validate flows.ts'],
  options: [ENFORCE_SCHEMAS],
  async run({ args: [path], flags: { enforceSchemas }, print }) {
    const { summary } = await read(path, { enforceSchemas });
    print({ valid: true, summary }, oneLine(`${path} is valid: ${summary}`));
  },
});

export const diagram = defineCommand<{ format: DiagramFormat }>({
  usage: 'diagram <file>',
  summary: 'Draw a manifest or a file of flows as Mermaid or DOT',
  examples: ['jetmesh diagram app.yaml', 'jetmesh diagram flows.ts --format dot'],
  options: [
    new Option('--format <format>', 'the language of the drawing').choices(['mermaid', 'dot']).default('mermaid'),
  ],
  async run({ args: [path], flags: { format }, print }) {
    const { diagram: drawn } = await read(path);
    print(drawn, renderDiagram(drawn, format).trimEnd());
  },
});

export const asyncapi = defineCommand({
  usage: 'asyncapi',
  summary: "Print the AsyncAPI document of a namespace's public NATS subjects",
  examples: ['jetmesh asyncapi > asyncapi.json'],
  async run({ flags, print }) {
    const { asyncApiDocument } = require('../../http/asyncapi') as typeof import('../../http/asyncapi');
    const document = asyncApiDocument(flags.namespace);
    print(document, JSON.stringify(document, undefined, 2));
  },
});
