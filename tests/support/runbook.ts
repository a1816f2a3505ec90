// Runs the commands of docs/runbook.md. An incident is a `##` section, and each of its steps a `###` with `sh` blocks.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { codeBlocks } from '../../scripts/markdown.mjs';
import { CLI, type ProcessOptions, ROOT } from './processes';

function sectionsOf(markdown: string, marker: string) {
  const parts = markdown.split(new RegExp(`^${marker} (.*)\n`, 'm'));
  const titled = parts.flatMap((title, index) => (index % 2 ? [[title, parts[index + 1]] as const] : []));
  return { before: parts[0], sections: new Map(titled) };
}

export function commandsIn(markdown: string): string {
  return codeBlocks(markdown)
    .map(({ language, code }: { language: string; code: string }) => (language === 'sh' ? code : ''))
    .join('');
}

/** By title, the text of each incident. */
export function incidents(): Map<string, string> {
  return sectionsOf(readFileSync(join(ROOT, 'docs/runbook.md'), 'utf8').replaceAll('\r\n', '\n'), '##').sections;
}

/**
 * `step(title)` runs the commands under that heading in a shell, resolves to their output, and rejects if one fails.
 * End the test with `expect(untried()).toEqual([])`, so that the page holds no command that was not run.
 */
export function runbook(incident: string, { cwd, env }: ProcessOptions) {
  const text = incidents().get(incident);
  if (text === undefined) throw new Error(`The runbook has no section "${incident}".`);
  const { before, sections } = sectionsOf(text, '###');
  const steps = new Map([[incident, before] as const, ...sections].map(([title, body]) => [title, commandsIn(body)]));
  const untried = new Set([...steps.keys()].filter((title) => steps.get(title)));
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('JETMESH_'));
  const own = { JETMESH_CACHE_DIR: 'none', RUNBOOK_NODE: process.execPath, RUNBOOK_CLI: CLI };

  return {
    async step(title: string): Promise<string> {
      const commands = steps.get(title);
      if (!commands) throw new Error(`"${incident}" has no commands under "${title}".`);
      untried.delete(title);
      const script = `set -e\njetmesh() { "$RUNBOOK_NODE" "$RUNBOOK_CLI" "$@"; }\n${commands}`;
      const options = { cwd, env: { ...Object.fromEntries(inherited), ...own, ...env }, maxBuffer: 2 ** 26 };
      return (await promisify(execFile)('sh', ['-c', script], options)).stdout;
    },
    untried: () => [...untried],
  };
}
