import { Option } from 'commander';
import type { DeployOptions } from '../../src/sdk/client';
import type { Diagram, ManifestOptions } from '../../src/libraries/graph';

export const ENFORCE_SCHEMAS = new Option('--enforce-schemas', 'for a manifest: hold its jobs to its JSON schemas');

export function isManifest(path: string): boolean {
  return /\.(ya?ml|json)$/i.test(path);
}

export async function readManifest(
  path: string,
  options: ManifestOptions,
): Promise<{ summary: string; diagram: Diagram }> {
  const { loadManifest } =
    require('../../src/libraries/graph/load-manifest') as typeof import('../../src/libraries/graph/load-manifest');
  const { drawManifest } =
    require('../../src/sdk/graph-jobs/manifest/picture') as typeof import('../../src/sdk/graph-jobs/manifest/picture');
  const manifest = loadManifest(path, options);
  const { id, version, graphs } = manifest.app;
  const summary = `${id}:${version}, with ${graphs.map(({ subscribes }) => subscribes).join(', ')}`;
  return { summary, diagram: drawManifest(manifest) };
}

export function toDeployment(path: string, enforceSchemas: boolean): DeployOptions {
  const { loadManifest } =
    require('../../src/libraries/graph/load-manifest') as typeof import('../../src/libraries/graph/load-manifest');
  const { deploymentOf } =
    require('../../src/libraries/graph/versions') as typeof import('../../src/libraries/graph/versions');
  return deploymentOf(loadManifest(path, { enforceSchemas }), enforceSchemas);
}
