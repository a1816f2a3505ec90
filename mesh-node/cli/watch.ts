import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as Esbuild from 'esbuild';
import { findFile } from '../../src/payload/load-module';

const POLL_MS = 250;

interface Imports {
  files: string[];
  /** Empty if the code builds. */
  errors: string;
}

/**
 * Calls back when a module or anything that it imports changes, and resolves to the function that stops watching. It
 * polls, since the process of esbuild's own watch mode can outlive this process if that is killed.
 */
export async function watch(path: string, onChange: () => void): Promise<() => void> {
  const entry = findFile(resolve(path)) ?? resolve(path);
  let imports = await findImports(entry, [entry]);
  let seen = stampOf(imports);
  let isStopped = false;
  const poll = async (): Promise<void> => {
    for (;;) {
      await sleep(POLL_MS, undefined, { ref: false });
      if (isStopped) return;
      // Broken code is rebuilt at every poll, since the file of a missing import may appear anywhere.
      if (imports.errors === '' && stampOf(imports) === seen) continue;
      imports = await findImports(entry, imports.files);
      const before = seen;
      seen = stampOf(imports);
      if (seen !== before) onChange();
    }
  };
  void poll();
  return () => void (isStopped = true);
}

/** Lists the files that `entry` imports. A failed build lists none, so the `known` files are given in that case. */
async function findImports(entry: string, known: string[]): Promise<Imports> {
  const { build } = require('esbuild') as typeof Esbuild;
  const absWorkingDir = process.cwd();
  try {
    const { metafile } = await build({
      entryPoints: [entry],
      absWorkingDir,
      bundle: true,
      write: false,
      metafile: true,
      platform: 'node',
      format: 'esm',
      packages: 'external',
      logLevel: 'silent',
    });
    return { files: Object.keys(metafile.inputs).map((file) => resolve(absWorkingDir, file)), errors: '' };
  } catch (error) {
    return { files: known, errors: String(error) };
  }
}

function stampOf({ files, errors }: Imports): string {
  const stamps = files.map((file) => {
    try {
      const { ctimeNs, size, ino } = statSync(file, { bigint: true });
      return `${file} ${ctimeNs} ${size} ${ino}`;
    } catch {
      return file;
    }
  });
  return [errors, ...stamps].join('\n');
}
