import { isFields, own } from '../../sdk/graph-jobs/mapping/values';
import { compileApp } from '../../sdk/graph-jobs/manifest/compile-app';
import { ManifestError } from '../../sdk/graph-jobs/manifest/faults';
import type { Manifest } from '../../sdk/graph-jobs/manifest/model';
import { Reader } from '../../sdk/graph-jobs/manifest/reader';
import { ManifestSource } from '../../sdk/graph-jobs/manifest/source';

/** The options of `loadManifest()` and `app.deploy()`. */
export interface ManifestOptions {
  /** Checks payloads, inputs, replies and job data against the manifest's JSON schemas. Otherwise they are notes. */
  enforceSchemas?: boolean;
}

/**
 * Reads and checks a manifest, given as a path or as YAML text. It needs no server.
 *
 * @throws {ManifestError} With the file, line and cause of every fault.
 */
export function loadManifest(pathOrYaml: string, options: ManifestOptions = {}): Manifest {
  const { enforceSchemas = false, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`A manifest has no option ${JSON.stringify(unknown)}. It takes enforceSchemas.`);
  const source = new ManifestSource(pathOrYaml);
  const app = own(source.root, 'app');
  if (isFields(app) && typeof app.version === 'number')
    app.version = source.placeOf([app, 'version']).text ?? String(app.version);
  const { id } = compileApp(source.root, new Reader((spot, cause) => source.fault(spot, cause), enforceSchemas));
  if (source.faults.length > 0) throw new ManifestError(source.faults);
  return { app: { ...(app as Manifest['app']), id } };
}
