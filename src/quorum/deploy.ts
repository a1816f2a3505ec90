import { ValueError } from '../base/errors';
import { checkName, MAX_PAYLOAD_BYTES } from '../base/limits';
import { loggerFrom } from '../base/logger';
import { knownOptions } from '../base/option-checks';
import { loadConverter } from '../payload/converter';
import { bundleWorkflowCode } from '../sandbox/bundler/bundle';
import { loadBundle } from '../sandbox/bundler/load-bundle';
import { listWorkflowTypes } from '../sandbox/bundler/workflow-code';
import type { Sandbox } from '../sandbox/execution/live-run';
import { withRetries } from '../storage/retries';
import type { Operator } from './channels';
import { Deployments, digestOf } from './deployments';
import { describeDeployment } from './descriptions';
import type { StoredDeployment } from './records';
import type { Deployment, DeployOptions } from './types';

const checkOptions = knownOptions('deploy()', ['version', 'taskQueue', 'app', 'workflowsPath', 'workflowBundle']);

/**
 * Stores a bundle as a version that is not active yet. The bundle is evaluated here first, to learn its workflow types.
 */
export async function deploy(
  { mesh, storeRetry }: Operator,
  options: DeployOptions,
  sandbox: Sandbox,
): Promise<Deployment> {
  checkOptions(options);
  const { workflowsPath, workflowBundle, taskQueue, app } = options;
  const version = checkName(options.version, 'version');
  if (taskQueue !== undefined) checkName(taskQueue, 'taskQueue');
  if (app !== undefined) checkName(app, 'app');
  if ((workflowsPath === undefined) === (typeof workflowBundle?.code !== 'string')) {
    throw new TypeError('deploy() needs either workflowsPath, or a workflowBundle with its code.');
  }
  const { code } = workflowsPath === undefined ? workflowBundle! : await bundleWorkflowCode({ workflowsPath });
  if (Buffer.byteLength(code) > MAX_PAYLOAD_BYTES) {
    throw new ValueError(`The bundle is over the limit of ${MAX_PAYLOAD_BYTES} bytes. Move data into activities.`);
  }

  const { namespace, clock, random } = mesh;
  // Whatever the code logs as it loads is discarded.
  const logger = loggerFrom(() => {});
  const host = {
    ...sandbox,
    namespace,
    clock,
    random,
    logger,
    code: loadBundle(code, sandbox),
    converter: loadConverter(undefined),
  };
  const workflowTypes = listWorkflowTypes(host, taskQueue ?? '');
  if (workflowTypes.length === 0) throw new ValueError('The bundle has no workflows. Export at least one function.');
  if (taskQueue === undefined && workflowTypes.includes('default')) {
    throw new ValueError(
      'A default export takes every workflow type, so this version would take the runs of every task queue, those of calls too. Deploy it with a taskQueue.',
    );
  }
  const deployment: StoredDeployment = { version, digest: digestOf(code), workflowTypes, deployedAtMs: clock.now() };
  if (taskQueue !== undefined) deployment.taskQueue = taskQueue;
  if (app !== undefined) deployment.app = app;
  return describeDeployment(await withRetries(storeRetry, () => new Deployments(mesh).add(deployment, code)));
}
