import type { Client, DeployOptions } from '../../sdk/client';
import { qualify } from '../../sdk/graph-jobs/job/protocol';
import { fromBundle, toBundle } from '../../sdk/graph-jobs/manifest/bundle';
import { quote } from '../../sdk/graph-jobs/manifest/faults';
import type { App, Manifest } from '../../sdk/graph-jobs/manifest/model';

const MAX_CACHED = 16;

export function deploymentOf(manifest: Manifest, enforceSchemas: boolean): DeployOptions {
  const { id: app, version } = manifest.app;
  return { app, version: qualify(app, version), workflowBundle: toBundle(manifest, enforceSchemas) };
}

/** An app's manifests, as versions of the quorum named `<appId>:<version>`. */
export class Versions {
  /** The oldest comes first. */
  private readonly compiled = new Map<string, Promise<App>>();
  /** For each hook topic that the active version lacks, the newest version that has it. */
  private readonly retiredHooks = new Map<string, App>();
  private reading: Promise<App> | undefined;
  private nextReading: Promise<App> | undefined;

  constructor(
    private readonly client: Client,
    private readonly appId: string,
  ) {}

  async deploy(manifest: Manifest, enforceSchemas: boolean): Promise<void> {
    const app = manifest.app.id;
    if (app !== this.appId) {
      throw new TypeError(`The manifest is of the app ${quote(app)}, but appId is ${quote(this.appId)}. Change one.`);
    }
    await this.client.quorum.deploy(deploymentOf(manifest, enforceSchemas));
  }

  async activate(version: string): Promise<void> {
    await this.client.quorum.activate(qualify(this.appId, version));
  }

  /**
   * Reads the active version. Callers share a read only if it began after they called, so that every caller sees an
   * activation that came before its call.
   */
  active(): Promise<App> {
    if (!this.reading) return (this.reading = this.readActive().finally(() => (this.reading = undefined)));
    const readAgain = (): Promise<App> => {
      this.nextReading = undefined;
      return this.active();
    };
    return (this.nextReading ??= this.reading.then(readAgain, readAgain));
  }

  /**
   * Gives the version that defines a hook topic. That is the active version, unless it has dropped the hook while jobs
   * of an older version still wait on it. Then it is the newest such version.
   */
  async withHook(topic: string): Promise<App> {
    const active = await this.active();
    if (active.hooks.has(topic)) return active;
    if (this.retiredHooks.has(topic)) return this.retiredHooks.get(topic)!;
    const inUse = (await this.client.quorum.versions()).filter((it) => it.app === this.appId && it.openRuns > 0);
    for (const { version } of inUse.sort((a, b) => b.deployedAtMs - a.deployedAtMs)) {
      const app = await this.load(version);
      if (!app.hooks.has(topic)) continue;
      this.retiredHooks.set(topic, app);
      return app;
    }
    return active;
  }

  private async readActive(): Promise<App> {
    const version = await this.client.quorum.activeVersion({ app: this.appId });
    if (version !== undefined) return this.load(version);
    throw new Error(`The app ${quote(this.appId)} has no active version. Deploy its manifest, and then activate it.`);
  }

  private load(version: string): Promise<App> {
    const { compiled } = this;
    let app = compiled.get(version);
    if (app) return app;
    app = this.client.quorum.fetchBundle(version).then(fromBundle);
    app.catch(() => compiled.delete(version));
    if (compiled.set(version, app).size > MAX_CACHED) compiled.delete(compiled.keys().next().value!);
    return app;
  }
}
