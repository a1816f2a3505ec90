import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { ROOT } from '../support/processes';
import type { TS } from './compiler';

const SILENT = { default: { logLevel: ExtractorLogLevel.None } };

export type Entry = [name: string, file: string];

export interface Extracted {
  entries: Entry[];
  /** The top-level declarations behind the entries, without comments. Entry n is the namespace `entry<n>`. */
  blocks: string[];
  program: TS.Program;
}

const rank = (entry: string): number => (entry === 'jetmesh/common' ? 0 : entry === 'jetmesh' ? 2 : 1);

/** The built module of each entry. The root comes last, since it mostly repeats the others. */
function listEntries(): Entry[] {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  return Object.entries<string>(exports)
    .filter(([, file]) => file.endsWith('.js'))
    .map(([path, file]): Entry => [`jetmesh${path.slice(1)}`, join(ROOT, file)])
    .sort(([a], [b]) => rank(a) - rank(b) || (a < b ? -1 : 1));
}

/** Compiles the built declarations once, for both the records in api/ and the reference in docs/api/. */
export function extract(entries: Entry[] = listEntries()): Extracted {
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-api-'));
  try {
    // One run for all is quicker than one for each, and gives each declaration one name.
    const main = join(folder, 'main.d.ts');
    const lines = entries.map(
      ([, file], n) => `import * as entry${n} from ${JSON.stringify(file)}; export { entry${n} };`,
    );
    writeFileSync(main, lines.join('\n'));
    const config = configFor(main, folder);
    const compilerState = CompilerState.create(config);
    Extractor.invoke(config, {
      compilerState,
      localBuild: true,
      messageCallback: (message) => (message.handled = true),
    });
    const report = readFileSync(config.reportFilePath, 'utf8');
    const blocks = report
      .slice(report.indexOf('```ts') + 5, report.lastIndexOf('```'))
      .replace(/^ *(\/\/.*|\/\*\*[^]*?\*\/|import .*)\n/gm, '')
      .replace(/ *\/\*\*[^]*?\*\//g, '')
      .split(/\n\n(?=\w)/)
      .map((block) => block.trim().replace(/^(export )?(declare )?/, ''))
      .filter(Boolean);
    return { entries, blocks, program: compilerState.program as TS.Program };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function configFor(main: string, folder: string): ExtractorConfig {
  const compilerOptions = {
    target: 'es2023',
    lib: ['es2023', 'esnext.disposable'],
    module: 'node16',
    types: ['node'],
    typeRoots: [join(ROOT, 'node_modules/@types')],
    skipLibCheck: true,
    strict: true,
  };
  return ExtractorConfig.prepare({
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObjectFullPath: undefined,
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: main,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [main] } },
      apiReport: { enabled: true, reportFolder: folder, reportTempFolder: folder, includeForgottenExports: true },
      messages: { extractorMessageReporting: SILENT, tsdocMessageReporting: SILENT },
    },
  });
}
