import * as common from './common';
import * as encoding from './common/lib/encoding';
import * as graphJobs from './graph-jobs/job';
import * as workflow from './workflow';
import { FEATURES } from '../features';
import type { Sandbox } from '../sandbox/execution/live-run';

/** The features and the public entries that workflow code can reach. The sandbox itself imports neither. */
export const SANDBOX: Sandbox = {
  features: FEATURES,
  // Stored bundles import these by name, so none may change or go. They are plain copies, marked so that a bundle's
  // interop code takes them as they are.
  hostModules: {
    'jetmesh/workflow': { __esModule: true, ...workflow },
    'jetmesh/common': { __esModule: true, ...common },
    'jetmesh/common/lib/encoding': { __esModule: true, ...encoding },
    // Any node can run a deployed manifest, whose bundle is one call of this.
    'jetmesh/graph/jobs': graphJobs,
  },
};
