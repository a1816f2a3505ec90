import type { Steps } from '../sandbox/bundler/directives/load-steps';
import { loadBundle } from '../sandbox/bundler/load-bundle';
import type { RuntimeHost } from '../sandbox/execution/live-run';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import { Deployments } from './deployments';

const MAX_VERSIONS = 16;

/** The deployed versions that a node has compiled. It fetches any other when a run needs it. */
export class VersionCache {
  /** The least recently used comes first. */
  private readonly hosts = new Map<string, Promise<RuntimeHost>>();

  constructor(
    private readonly mesh: Mesh,
    private readonly base: RuntimeHost,
    private readonly storeRetry: StoreRetryPolicy,
  ) {}

  get versions(): string[] {
    return [...this.hosts.keys()].toSorted();
  }

  /** The node's runtime with that version's code in place of its own. */
  load(version: string): Promise<RuntimeHost> {
    const host = this.hosts.get(version) ?? this.fetch(version);
    this.hosts.delete(version);
    this.hosts.set(version, host);
    if (this.hosts.size > MAX_VERSIONS) this.hosts.delete(this.hosts.keys().next().value!);
    return host;
  }

  async loadSteps(version: string): Promise<Steps> {
    return (await this.load(version)).code.loadSteps!();
  }

  private async fetch(version: string): Promise<RuntimeHost> {
    try {
      const code = await withRetries(this.storeRetry, () => new Deployments(this.mesh).readCode(version));
      return { ...this.base, version, code: loadBundle(code, this.base) };
    } catch (error) {
      this.hosts.delete(version);
      throw error;
    }
  }
}
