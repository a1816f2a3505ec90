import { createHash } from 'node:crypto';
import { ValueError } from '../base/errors';
import { show } from '../base/show';
import type { Mesh } from '../storage/mesh';
import { idToken } from '../storage/names';
import { CorruptRecordError, decode, encode, MissingRecordError } from '../storage/records';
import { scanAll } from '../storage/scan';
import { type Bucket, isStoreError } from '../storage/store';
import type { StoredDeployment } from './records';

/** The KV bucket of deployed workflow bundles. Any login that may write to it can run code on the nodes. */
export const CODE_BUCKET = 'code';

/**
 * The record of a deployed version. It is kept after the version is removed, so that the name can never be reused for
 * different code: nodes cache bundles by name.
 */
interface Manifest extends StoredDeployment {
  isRemoved?: true;
}

export function digestOf(code: string): string {
  return createHash('sha256').update(code).digest('hex');
}

/**
 * Stores deployed versions. The manifest is under `version.<name>`. The code is under `bundle.<name>.<digest>.`, and is
 * written first.
 */
export class Deployments {
  private readonly bucket: Bucket;

  constructor(private readonly mesh: Mesh) {
    this.bucket = mesh.store.bucket(CODE_BUCKET);
  }

  /** Safe to repeat with the same code. */
  async add(deployment: StoredDeployment, code: string): Promise<StoredDeployment> {
    const { version } = deployment;
    const prefix = bundlePrefix(deployment);
    for (;;) {
      const entry = await this.bucket.read(manifestKey(version));
      const earlier = entry && decode<Manifest>(entry.value, `Version ${show(version)}`);
      if (earlier && (['digest', 'taskQueue', 'app'] as const).some((key) => earlier[key] !== deployment[key])) {
        throw new ValueError(
          `Version ${show(version)} was deployed with other code or for another task queue or app, and a version never ` +
            'changes. Deploy under a new name.',
        );
      }
      if (earlier && !earlier.isRemoved) return earlier;
      const bundle = await this.mesh.blobs.fit(encode({ code }), { bucket: CODE_BUCKET, prefix });
      await this.bucket.write(`${prefix}.code`, bundle);
      try {
        await this.bucket.write(manifestKey(version), encode(deployment), { revision: entry?.revision ?? 0 });
        return deployment;
      } catch (error) {
        if (!isStoreError(error, 'conflict')) throw error;
      }
    }
  }

  async get(version: string): Promise<StoredDeployment> {
    const entry = await this.bucket.read(manifestKey(version));
    const manifest = entry && decode<Manifest>(entry.value, `Version ${show(version)}`);
    if (manifest && !manifest.isRemoved) return manifest;
    throw new ValueError(`Version ${show(version)} ${manifest ? 'was removed' : 'is not deployed'}. Deploy it first.`);
  }

  async list(): Promise<StoredDeployment[]> {
    const deployments: StoredDeployment[] = [];
    for await (const { key, value } of scanAll(this.bucket, 'version.*')) {
      const manifest = decode<Manifest>(value, key);
      if (!manifest.isRemoved) deployments.push(manifest);
    }
    return deployments;
  }

  async readCode(version: string): Promise<string> {
    const deployment = await this.get(version);
    const what = `The bundle of version ${show(version)}`;
    const entry = await this.bucket.read(`${bundlePrefix(deployment)}.code`);
    if (!entry) throw new MissingRecordError(`${what} is missing`);
    const { code } = await this.mesh.blobs.open<{ code: unknown }>(entry.value, what);
    if (typeof code === 'string' && digestOf(code) === deployment.digest) return code;
    throw new CorruptRecordError(`${what} is not the one that was deployed`);
  }

  async remove(deployment: StoredDeployment): Promise<void> {
    const removed: Manifest = { ...deployment, isRemoved: true };
    const revision = await this.bucket.write(manifestKey(deployment.version), encode(removed));
    await this.bucket.purge(`bundle.${idToken(deployment.version)}.>`, revision);
  }
}

function manifestKey(version: string): string {
  return `version.${idToken(version)}`;
}

function bundlePrefix({ version, digest }: StoredDeployment): string {
  return `bundle.${idToken(version)}.${digest}`;
}
