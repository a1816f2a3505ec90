// Installs one of NATS's own releases of nats-server into the user's cache.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, show } from '../../base/show';
import { OLDEST_SERVER } from '../nats/link';

/** The first release with none of the faults that `jetmesh doctor` knows. */
export const DEFAULT_RELEASE = '2.14.6';
export const PLATFORM = `${process.platform}-${process.arch}`;
export const SERVER_FILE = process.platform === 'win32' ? 'nats-server.exe' : 'nats-server';

const RELEASES = 'https://github.com/nats-io/nats-server/releases/download';
const VERSION = /^\d+\.\d+\.\d+(-[\w.]+)?$/;
const TIMEOUT_MS = 300_000;
const MAX_ARCHIVE_BYTES = 100 * 2 ** 20;
const MAX_CHECKSUMS_BYTES = 2 ** 20;
/** Node's names for systems and processors, and Go's, which the releases use. */
const SYSTEMS: Record<string, string | undefined> = {
  darwin: 'darwin',
  freebsd: 'freebsd',
  linux: 'linux',
  win32: 'windows',
};
const PROCESSORS: Record<string, string | undefined> = {
  // Node 20 needs ARMv7.
  arm: 'arm7',
  arm64: 'arm64',
  ia32: '386',
  ppc64: 'ppc64le',
  s390x: 's390x',
  x64: 'amd64',
};

export interface InstalledRelease {
  version: string;
  path: string;
}

export function cacheFolder(): string {
  return resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'jetmesh');
}

const pathOf = (version: string): string => join(cacheFolder(), `nats-v${version}-${PLATFORM}`, SERVER_FILE);
/** The file that holds the version which was installed last. */
const choiceFile = (): string => join(cacheFolder(), `nats-${PLATFORM}.version`);

/** Where the release that was installed last should be. */
export function chosenRelease(): string | undefined {
  const version = existsSync(choiceFile()) ? readFileSync(choiceFile(), 'utf8').trim() : '';
  return VERSION.test(version) ? pathOf(version) : undefined;
}

/** A release's archive for a platform, and the folder within it. */
export function archiveOf(version: string, platform: string, arch: string): { file: string; folder: string } {
  const [system, processor] = [SYSTEMS[platform], PROCESSORS[arch]];
  if (!system || !processor) throw new Error(`NATS has no release for ${platform}-${arch}. Build it from source.`);
  const folder = `nats-server-v${version}-${system}-${processor}`;
  return { file: `${folder}.${platform === 'win32' ? 'zip' : 'tar.gz'}`, folder };
}

/** Fetches a release unless it is there already, and makes it the embedded server. */
export async function installRelease(given: string = DEFAULT_RELEASE): Promise<InstalledRelease> {
  const version = given.replace(/^v/, '');
  if (!VERSION.test(version)) throw new Error(`${show(given)} is no version. Give one such as ${DEFAULT_RELEASE}.`);
  if (version.localeCompare(OLDEST_SERVER, 'en', { numeric: true }) < 0) {
    throw new Error(`jetmesh needs nats-server ${OLDEST_SERVER} or later, so it does not install ${version}.`);
  }
  const path = pathOf(version);
  await mkdir(cacheFolder(), { recursive: true, mode: 0o700 });
  const scratch = await mkdtemp(join(cacheFolder(), 'download-'));
  try {
    if (!existsSync(path)) {
      const binary = await fetchRelease(version, scratch);
      await mkdir(join(path, '..'), { recursive: true });
      // A rename is atomic. On Windows it fails if another process has installed the same file, and runs it.
      await rename(binary, path).catch((error: unknown) => existsSync(path) || Promise.reject(error));
    }
    await writeFile(join(scratch, 'version'), `${version}\n`);
    await rename(join(scratch, 'version'), choiceFile());
    return { version, path };
  } finally {
    await rm(scratch, { recursive: true, force: true, maxRetries: 3 });
  }
}

async function fetchRelease(version: string, scratch: string): Promise<string> {
  const { file, folder } = archiveOf(version, process.platform, process.arch);
  const base = `${releasesUrl()}/v${version}`;
  const checksums = (await download(`${base}/SHA256SUMS`, MAX_CHECKSUMS_BYTES)).toString();
  const lines = checksums.split('\n').map((line) => line.trim().split(/\s+\*?/));
  const published = lines.find(([, name]) => name === file)?.[0].toLowerCase();
  if (!published) throw new Error(`The checksums of nats-server ${version} list no ${file}. Try another version.`);
  const archive = await download(`${base}/${file}`, MAX_ARCHIVE_BYTES);
  if (createHash('sha256').update(archive).digest('hex') !== published) {
    throw new Error(`${file} does not match its published checksum, so it was not installed. Try again.`);
  }

  await writeFile(join(scratch, file), archive);
  const run = (command: string, ...args: string[]): Promise<unknown> =>
    promisify(execFile)(command, args, { cwd: scratch, timeout: TIMEOUT_MS, windowsHide: true });
  // Windows's own tar reads zip files. The one that comes with Git, which may be first on the PATH, does not.
  const { SystemRoot = 'C:\\Windows' } = process.env;
  const tar = process.platform === 'win32' ? join(SystemRoot, 'System32', 'tar.exe') : 'tar';
  const binary = join(scratch, folder, SERVER_FILE);
  try {
    await run(tar, '-xf', file, `${folder}/${SERVER_FILE}`);
    await chmod(binary, 0o755);
    await run(binary, '--version');
  } catch (cause) {
    throw new Error(`Cannot unpack and run ${file}: ${messageOf(cause).trim()}`, { cause });
  }
  return binary;
}

function releasesUrl(): string {
  const mirror = process.env.JETMESH_NATS_SERVER_MIRROR;
  if (!mirror) return RELEASES;
  if (mirror === 'off') throw new Error('Downloads are turned off, since JETMESH_NATS_SERVER_MIRROR is "off".');
  const url = URL.canParse(mirror) ? new URL(mirror) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return mirror.replace(/\/+$/, '');
  throw new Error('JETMESH_NATS_SERVER_MIRROR must be an http or https URL with no login, or "off".');
}

async function download(url: string, maxBytes: number): Promise<Buffer> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) {
      await response.body?.cancel();
      throw new Error(response.status === 404 ? 'there is no such release' : `status ${response.status}`);
    }
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of response.body ?? []) {
      if ((size += chunk.length) > maxBytes) throw new Error(`it has over ${maxBytes} bytes`);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (cause) {
    const reason = messageOf((cause as Error).cause ?? cause);
    const remedy = 'Check the version and the network, or name a mirror in JETMESH_NATS_SERVER_MIRROR.';
    throw new Error(`Cannot fetch ${url}: ${reason}. ${remedy}`, { cause });
  }
}
