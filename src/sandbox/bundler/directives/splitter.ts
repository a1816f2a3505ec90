import { resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { EVERYTHING, findImported } from './demand';
import type { Mark } from './marks';
import { readMarked, SCRIPTS } from './read';
import { MARKED, STEP_CALLER, type WorkflowSide, workflowSide } from './sides';
import { compile } from './source';
import { bundleSteps } from './step-bundle';

/**
 * The source of the module `MARKED`. Its `join` lists marked workflows under their own names only, so that an exported
 * step is not taken for a workflow, and a marked default export does not take every other type.
 */
const MARKED_SOURCE = `
exports.workflows = [];
exports.steps = [];
exports.join = (exported) => {
  const marked = new Set([...exports.workflows, ...exports.steps].map(([, fn]) => fn));
  return Object.fromEntries([...Object.entries(exported).filter(([, it]) => !marked.has(it)), ...exports.workflows]);
};`;

export type WorkflowBuild = Esbuild.BuildResult<{ write: false; metafile: true }>;

/**
 * Splits the files that have directives. Which of their exports workflow code needs, and which files only steps reach,
 * shows only in a build, so the build is repeated until it shows nothing new. Code without directives is built once.
 */
export class Splitter {
  private readonly files = new Map<string, ReturnType<typeof readMarked>>();
  private readonly split = new Map<string, Mark[]>();
  /** Files with workflows or registered classes that only steps import. */
  private readonly extras = new Set<string>();
  /** Each file's workflow side, as it was last built. */
  private readonly sides = new Map<string, WorkflowSide>();
  /** The exports, each as its file and its name, that workflow code has turned out to import. */
  private readonly wanted = new Set<string>();

  async run(build: () => Promise<WorkflowBuild>): Promise<{ result: WorkflowBuild; steps?: string }> {
    for (;;) {
      const known = this.knowledge;
      const result = await build();
      await this.noteImports(result.metafile);
      if (this.knowledge > known) continue;

      const withSteps = [...this.split].filter(([, marks]) => marks.some(({ kind }) => kind === 'step'));
      this.checkNames();
      if (withSteps.length === 0) return { result };
      const { script, reached } = await bundleSteps(withSteps.map(([path]) => path).toSorted());
      const bundled = new Set(Object.keys(result.metafile.inputs).map((path) => resolve(path)));
      for (const path of reached) if (!bundled.has(path)) this.extras.add(path);
      if (this.knowledge === known) return { result, steps: script };
    }
  }

  /** The lines that end the bundle's entry. */
  entryLines(): string[] {
    if (this.split.size === 0) return [];
    const extras = [...this.extras].map((path) => `require(${JSON.stringify(path)});`);
    return [...extras, `exports.workflows = require("${MARKED}").join(exports.workflows);`];
  }

  plugin(): Esbuild.Plugin {
    return {
      name: 'jetmesh-directives',
      setup: (build) => {
        build.onResolve({ filter: /^jetmesh:/ }, ({ path }) =>
          path === STEP_CALLER ? { path, external: true } : { path, namespace: 'marked' },
        );
        build.onLoad({ filter: /./, namespace: 'marked' }, () => ({ contents: MARKED_SOURCE }));
        build.onLoad({ filter: SCRIPTS, namespace: 'file' }, ({ path }) => this.load(path));
      },
    };
  }

  /** How much the builds have shown so far. It only grows and has a bound, which is why the loop in `run` ends. */
  private get knowledge(): number {
    return this.split.size + this.extras.size + this.wanted.size;
  }

  private async load(path: string): Promise<Esbuild.OnLoadResult | undefined> {
    if (!this.files.has(path)) this.files.set(path, readMarked(path));
    const file = await this.files.get(path);
    if (file && 'errors' in file) return file;
    if (!file || (file.marks.length === 0 && !this.extras.has(path))) return undefined;
    this.split.set(path, file.marks);
    const side = workflowSide(file.source, file.marks, (name) => this.wanted.has(`${path} ${name}`));
    this.sides.set(path, side);
    return { contents: side.contents, loader: 'js' };
  }

  private async noteImports(metafile: Esbuild.Metafile): Promise<void> {
    const codeOf = async (path: string): Promise<string> =>
      this.sides.get(path)?.contents ?? (await compile(path)).code;
    for (const [path, { withheld }] of this.sides) {
      const imported = withheld.length > 0 ? await findImported(path, metafile, codeOf) : [];
      for (const name of withheld) {
        if (imported.includes(name) || imported.includes(EVERYTHING)) this.wanted.add(`${path} ${name}`);
      }
    }
  }

  private checkNames(): void {
    const places = new Map<string, string>();
    for (const { kind, name, place } of [...this.split.keys()].toSorted().flatMap((path) => this.split.get(path)!)) {
      const first = places.get(`${kind} ${name}`);
      if (first) {
        throw new Error(
          `  ${place}: Another ${kind} is named "${name}", at ${first}. Rename one: runs know them by name.`,
        );
      }
      places.set(`${kind} ${name}`, place);
    }
  }
}
