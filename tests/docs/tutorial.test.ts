// Follows docs/tutorial.md from top to bottom. A `ts` block is a file to write, a `diff` an edit, an `sh` block is run,
// and a `text` block must be in what was printed. `npm install`, `npx` and `docker compose` have stand-ins.
import { exec, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../scripts/free-ports.mjs';
import { codeBlocks } from '../../scripts/markdown.mjs';
import { CLI, ROOT, scratchFolder } from '../support/processes';
import { composeStandIn } from './tutorial/compose';

const PATIENCE = { timeout: 60_000, interval: 50 };
/** These show a run as it is at that moment, and do not wait. They are repeated until it has got as far as the page. */
const ONLY_LOOKS = /^npx jetmesh (history|describe) \S+\n$/;

/** The lines follow each other, `…` is any text, and columns may be of any width. */
function patternOf(shown: string): RegExp {
  const escaped = shown.trim().replace(/[.*+?^${}()|[\]\\]/g, '\\$&');
  const lines = escaped.split('\n').map((line) => line.replaceAll(' ', ' +').replaceAll('…', '[^]*?'));
  return new RegExp(`^ *${lines.join('\\n *')}$`, 'm');
}

function applyDiff(folder: string, diff: string): void {
  const [, file, before, after] = /^ \/\/ (\S+)\n-(.*)\n\+(.*)\n$/.exec(diff)!;
  const text = readFileSync(join(folder, file), 'utf8');
  expect(text).toContain(before);
  writeFileSync(join(folder, file), text.replace(before, after));
}

/** Unpacks the copy of jetmesh that `init` has made. Its code, which loads faster from here, and other packages are links. */
function install(project: string, names: string[]): void {
  const modules = join(project, 'node_modules');
  for (const wanted of names) {
    const [name, version] = wanted.split(/(?<=.)@/);
    expect(JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'), 'utf8')).version).toBe(version);
  }
  if (existsSync(modules)) return;
  mkdirSync(join(modules, '.bin'), { recursive: true });
  execFileSync('tar', ['-xzf', '../vendor/jetmesh.tgz', '--exclude', 'package/dist'], { cwd: modules });
  symlinkSync('package', join(modules, 'jetmesh'));
  symlinkSync(CLI, join(modules, '.bin/jetmesh'));
  symlinkSync(join(ROOT, 'dist'), join(modules, 'jetmesh/dist'));
  for (const name of ['@types', '@nats-io', '.bin/tsx', '.bin/tsc'])
    symlinkSync(join(ROOT, 'node_modules', name), join(modules, name));
}

/** A reader's two terminals: one for `npm run dev`, and one for all else. They begin in a clone that is installed. */
async function openTerminals() {
  const home = scratchFolder();
  const port = await freePort();
  const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_|JETMESH_(?!NATS_SERVER))/.test(name));
  const env = {
    ...Object.fromEntries(inherited),
    JETMESH_ADDRESS: `127.0.0.1:${port}`,
    JETMESH_HTTP_PORT: '0',
    JETMESH_CACHE_DIR: join(home, 'cache'),
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  let cwd = join(home, 'jetmesh');
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(CLI, join(cwd, 'node_modules/.bin/jetmesh'));
  // The real npx takes half a second to find a program that is installed.
  let settings = 'npx() { PATH="$PWD/node_modules/.bin:$PATH" "$@"; }\n';
  let printed = '';
  let stopDev: (() => Promise<unknown>) | undefined;
  let compose: ((words: string) => Promise<void>) | undefined;
  onTestFinished(async () => void (await stopDev?.()));

  async function startDev(command: string) {
    await stopDev?.();
    const child = spawn(command, { cwd, env, shell: true, detached: true, stdio: ['ignore', 'pipe', 'inherit'] });
    const closed = once(child, 'close');
    child.stdout.setEncoding('utf8').on('data', (text) => (printed += text));
    stopDev = async () => {
      stopDev = undefined;
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid!, 'SIGINT');
      await closed;
    };
    await vi.waitFor(() => expect(printed).toContain('jetmesh is ready'), PATIENCE);
  }

  async function type(command: string) {
    const [program, ...words] = command.split(' ');
    if (program === 'cd') cwd = join(cwd, words[0]);
    else if (program === '.' || program === 'export') settings += `${command}\n`;
    else if (command.startsWith('npm install')) install(cwd, words.slice(1));
    else if (command === 'npm run dev') await startDev(command);
    else if (command.startsWith('docker compose ')) {
      await stopDev?.();
      compose ??= await composeStandIn(cwd, port);
      await compose(words.slice(1).join(' '));
    } else {
      const { stdout } = await promisify(exec)(`set -e\n${settings}${command}`, { cwd, env, timeout: 120_000 });
      printed += stdout;
    }
  }

  return {
    folder: () => cwd,
    /** What both have printed since the last block began. */
    printed: () => printed,
    async run(block: string) {
      printed = '';
      // An indented line belongs to the command before it.
      for (const command of block.trim().split(/\n(?! )/)) await type(command);
    },
  };
}

test('the tutorial runs as it is written, and prints what it shows', async () => {
  const blocks = codeBlocks(readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8'));
  const terminals = await openTerminals();
  let lookAgain: string | undefined;

  for (const [index, { language, code, file, line }] of blocks.entries()) {
    const where = `docs/tutorial.md:${line}`;
    const path = file && join(terminals.folder(), file);
    if (language === 'diff') applyDiff(terminals.folder(), code);
    else if (file === 'src/workflows.ts') {
      // The page only shows this one.
      expect(readFileSync(path!, 'utf8'), where).toContain(code.replace(/.*\n/, ''));
    } else if (path) writeFileSync(path, code);
    else if (language === 'sh') {
      lookAgain = ONLY_LOOKS.test(code) && blocks[index + 1]?.language === 'text' ? code : undefined;
      if (!lookAgain) await terminals.run(code);
    } else {
      expect(language, where).toBe('text');
      await vi.waitFor(async () => {
        if (lookAgain) await terminals.run(lookAgain);
        expect(terminals.printed(), where).toMatch(patternOf(code));
      }, PATIENCE);
    }
  }
  expect(blocks.filter(({ language }) => language === 'text').length).toBeGreaterThan(10);
}, 400_000);
