import { hash, randomBytes } from 'node:crypto';
import { mkdir, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../../src/base/show';
import type { Invocation } from './command';
import { searchOptions } from './connect';
import { LOGIN_OPTIONS } from './flags';
import { remark } from './output';

/** After this long, the same command is taken to mean a new batch. */
const REMEMBERED_MS = 24 * 3_600_000;
/** Flags that someone may well change before they run a command again. */
const PACE_AND_OUTPUT = ['yes', 'concurrency', 'rate', 'json'];

/**
 * The id of a batch that must not reach a run twice. While the batch runs, the id is in a file of the cache folder that
 * is named by the command, so that the same command finds it after an interruption.
 */
export class UnfinishedBatch {
  private constructor(
    readonly id: string,
    private readonly file: string | undefined,
    private readonly isQuiet: boolean,
    private readonly isResumed = false,
  ) {}

  static async of({ args, flags }: Invocation<{ batchId?: string }>, action: unknown): Promise<UnfinishedBatch> {
    if (flags.batchId !== undefined) return new UnfinishedBatch(flags.batchId, undefined, true);
    // The time at the front spares each run a search of its older receipts.
    const fresh = `${Date.now()}-${randomBytes(6).toString('hex')}`;
    const isQuiet = Boolean(flags.json);
    const { cacheDir } = searchOptions(flags);
    if (!cacheDir) return new UnfinishedBatch(fresh, undefined, isQuiet);

    const ignored = new Set([...PACE_AND_OUTPUT, ...LOGIN_OPTIONS.map((option) => option.attributeName())]);
    const meant = Object.entries(flags).filter(([name]) => !ignored.has(name));
    const command = JSON.stringify([action, args, meant.sort(([one], [other]) => (one < other ? -1 : 1))]);
    const folder = join(cacheDir, 'batches');
    const file = join(folder, hash('sha256', command).slice(0, 32));
    const text = await removeOld(folder)
      .then(() => readFile(file, 'utf8'))
      .catch((error: NodeJS.ErrnoException) => (error.code === 'ENOENT' ? '' : undefined));
    // If the folder cannot be read, `begin` tells the id, which is all that is left to go by.
    if (text === undefined) return new UnfinishedBatch(fresh, undefined, isQuiet);
    const [id, pid] = text.split(' ');
    if (!pid) return new UnfinishedBatch(fresh, file, isQuiet);
    // The same command in a live process is a batch of its own, and keeps its file.
    if (isRunning(Number(pid))) return new UnfinishedBatch(fresh, undefined, isQuiet);
    return new UnfinishedBatch(id, file, isQuiet, true);
  }

  async begin(): Promise<void> {
    const { id, file, isResumed } = this;
    let trouble = '';
    if (file) {
      await mkdir(join(file, '..'), { recursive: true, mode: 0o700 })
        .then(() => writeFile(file, `${id} ${process.pid}`, { mode: 0o600 }))
        .catch((error: unknown) => (trouble = ` It cannot be remembered here: ${messageOf(error)}.`));
    }
    if (this.isQuiet) return;
    if (isResumed) remark(`Going on with batch ${id}, which was interrupted. No run is changed twice.`);
    else if (!file || trouble) remark(`If this is interrupted, go on with --batch-id ${id}${trouble}`);
    else remark(`This is batch ${id}`);
  }

  async end(): Promise<void> {
    // A file that could not be written cannot be removed either, and need not be.
    if (this.file && (await stat(this.file).catch(() => undefined))) await rm(this.file, { force: true });
  }
}

async function removeOld(folder: string): Promise<void> {
  for (const name of await readdir(folder)) {
    // Another command may have removed it since the listing.
    const found = await stat(join(folder, name)).catch(() => undefined);
    if (found && Date.now() - found.mtimeMs > REMEMBERED_MS) await rm(join(folder, name), { force: true });
  }
}

/** In a container each command may have the same process id, so this process's own is that of one that has ended. */
function isRunning(pid: number): boolean {
  try {
    return pid > 0 && pid !== process.pid && process.kill(pid, 0);
  } catch {
    return false;
  }
}
