import { Option } from 'commander';
import type { ActivateOptions, Client, Deployment } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { PRELOAD_MODULES, wholeNumber, number } from '../flags';
import { ENFORCE_SCHEMAS, isManifest, toDeployment } from '../manifests';
import { oneLine, remark, table } from '../output';
import { confirmedBy } from './quorum';

interface DeployFlags {
  workflows?: string;
  bundle?: string;
  preloadModules?: string[];
  taskQueue?: string;
  enforceSchemas?: boolean;
  activate?: boolean;
}

export const deploy = defineCommand<DeployFlags>({
  usage: 'deploy <version-or-manifest>',
  isAction: true,
  whileSlow: 'Bundling and storing the code',
  summary: 'Store workflow code or a manifest under a version, without activating it',
  examples: ['jetmesh deploy v2 --workflows workflows.ts', 'jetmesh deploy app.yaml --activate'],
  options: [
    new Option('--workflows <file>', 'a TypeScript or JavaScript module that exports workflows'),
    new Option('--bundle <file>', 'the code that bundleWorkflowCode made').conflicts('workflows'),
    PRELOAD_MODULES,
    new Option('-t, --task-queue <name>', 'only for this task queue'),
    ENFORCE_SCHEMAS,
    new Option('--activate', 'also give it the new runs'),
  ],
  async run({ args: [name], flags, client, print }) {
    // No error, since the list may come from a variable that is set for the nodes.
    if (flags.preloadModules && flags.workflows === undefined)
      remark(
        'warning: --preload-modules is ignored without --workflows. A bundle has the list that bundleWorkflowCode got.',
      );
    const hasCode = (flags.workflows ?? flags.bundle) !== undefined;
    const stored = await (hasCode ? deployCode : deployManifest)(name, flags, client);
    const deployed = `Deployed ${stored.version}, with ${stored.workflowTypes.join(', ')}.`;
    if (!flags.activate) return print(stored, oneLine(deployed));
    const activation = await (await client()).quorum.activate(stored.version);
    print({ ...stored, activation }, oneLine(`${deployed} It takes the new runs. ${confirmedBy(activation)}`));
  },
});

async function deployCode(version: string, flags: DeployFlags, client: () => Promise<Client>): Promise<Deployment> {
  const { workflows: workflowsPath, bundle, taskQueue, preloadModules } = flags;
  if (flags.enforceSchemas) throw new Error('--enforce-schemas is for a manifest, and not for code.');
  const { readBundleFile } =
    require('../../../src/sandbox/bundler/workflow-code') as typeof import('../../../src/sandbox/bundler/workflow-code');
  if (workflowsPath !== undefined && preloadModules) {
    const { bundleWorkflowCode } =
      require('../../../src/sandbox/bundler/bundle') as typeof import('../../../src/sandbox/bundler/bundle');
    const workflowBundle = await bundleWorkflowCode({ workflowsPath, preloadModules });
    return (await client()).quorum.deploy({ version, taskQueue, workflowBundle });
  }
  const workflowBundle = bundle === undefined ? undefined : { code: readBundleFile(bundle) };
  return (await client()).quorum.deploy({ version, taskQueue, workflowsPath, workflowBundle });
}

async function deployManifest(path: string, flags: DeployFlags, client: () => Promise<Client>): Promise<Deployment> {
  const { enforceSchemas = false, taskQueue } = flags;
  if (!isManifest(path)) throw new Error('Give the code to deploy, with --workflows or --bundle, or a .yaml manifest.');
  if (taskQueue !== undefined) throw new Error('A manifest serves every task queue. Leave --task-queue out.');
  const options = toDeployment(path, enforceSchemas);
  return (await client()).quorum.deploy(options);
}

export const activate = defineCommand<ActivateOptions>({
  usage: 'activate <version>',
  isAction: true,
  whileSlow: 'Waiting for the nodes to load it, and for any replays',
  summary: 'Give new runs to a version; open runs stay on their own',
  examples: ['jetmesh activate v2 --ramp 10', 'jetmesh activate v2 --replay 100'],
  options: [
    new Option('--ramp <percent>', 'only this share of new runs').argParser(number),
    new Option('--replay <n>', 'first replay up to n open runs on it, and refuse on a mismatch').argParser(
      wholeNumber(),
    ),
  ],
  async run({ args: [version], flags: { ramp, replay }, client, print }) {
    const result = await (await client()).quorum.activate(version, { ramp, replay });
    const replayed = replay ? ` Open runs replayed: ${result.replayed}.` : '';
    print(result, oneLine(`${version} takes ${result.percent}% of new runs.${replayed} ${confirmedBy(result)}`));
  },
});

export const versions = defineCommand<{ remove?: string; deactivate?: string }>({
  usage: 'versions',
  isAction: true,
  whileSlow: 'Counting the open runs',
  summary: 'List the deployed versions and their open runs, or retire one',
  examples: ['jetmesh versions', 'jetmesh versions --remove v1'],
  options: [
    new Option('--deactivate <version>', 'give it no more new runs'),
    new Option('--remove <version>', 'delete it, unless it is in use').conflicts('deactivate'),
  ],
  async run({ flags: { remove, deactivate }, client, print }) {
    const { quorum } = await client();
    if (deactivate !== undefined) {
      const result = await quorum.deactivate(deactivate);
      return print(result, oneLine(`${deactivate} takes no new runs. ${confirmedBy(result)}`));
    }
    if (remove !== undefined) {
      await quorum.removeVersion(remove);
      return print({ version: remove, removed: true }, oneLine(`Removed ${remove}.`));
    }
    const all = await quorum.versions();
    const rows = all.map((it) => [
      it.version,
      it.taskQueue ?? '*',
      it.state,
      [`${it.percent}%`, ...new Set(it.overriddenBy?.map((other) => `${other.taskQueue} has its own`))].join('; '),
      it.openRuns,
      it.deployedTime,
    ]);
    const heading = ['VERSION', 'TASK QUEUE', 'STATE', 'NEW RUNS', 'OPEN RUNS', 'DEPLOYED'];
    print(all, rows.length > 0 ? table([heading, ...rows]) : 'No version is deployed.');
  },
});
