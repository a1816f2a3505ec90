import type * as Sdk from 'ai' with { 'resolution-mode': 'import' };
import { activityInfo } from '../../sdk/activity';
import type { WorkerOptions, WorkerPlugin } from '../../sdk/worker';
import { type Definition, definitionOf } from './define';
import { callModel } from './model-call';
import { runTool, type ToolTask } from './tool-call';
import { Transcripts } from './transcripts';
import { type Conversation, modelType, type Plan, planType, toolType } from './workflow/protocol';

type Named = [name: string, fn: unknown];

/**
 * Gives a worker the workflows and activities of some agents: those in an array, or those that a module exports.
 *
 * @example await Worker.create({ taskQueue: 'chat', plugins: [agentPlugin([support])] });
 */
export function agentPlugin(agents: object): WorkerPlugin {
  const isModule = typeof agents === 'object' && agents !== null && !Array.isArray(agents);
  const found = [...new Set<unknown>(isModule ? Object.values(agents).filter(definitionOf) : [agents].flat())];
  if (found.length === 0 || !found.every(definitionOf))
    throw new TypeError('agentPlugin() takes an array of what defineAgent() returns, or a module that exports some.');
  const sdk = loadSdk();
  const transcripts = new Transcripts();
  const workflows = found.map((agent): Named => [definitionOf(agent)!.name, agent]);
  const activities = found.flatMap((agent) => activitiesOf(sdk, transcripts, definitionOf(agent)!));
  return {
    name: 'jetmesh/agent',
    configureWorker: (options): WorkerOptions => ({
      ...options,
      workflows: join(options.workflows, workflows, 'workflows'),
      activities: join(options.activities, activities, 'activities'),
    }),
  };
}

function loadSdk(): typeof Sdk {
  let version: string;
  try {
    ({ version } = require('ai/package.json') as { version: string });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new Error('jetmesh/agent needs the AI SDK, version 6 or 7. Run: npm install ai@6', { cause });
  }
  // The peer dependency allows any version, so that it never keeps a project from installing jetmesh.
  const major = Number.parseInt(version);
  const supported = `jetmesh/agent works with AI SDK 6 and 7, but ${version} is installed.`;
  if (major < 6) throw new Error(`${supported} Upgrade it.`);
  if (major > 7) process.emitWarning(`${supported} It has not been tested.`, { code: 'JETMESH_UNTESTED_AI_SDK' });
  return require('ai') as typeof Sdk;
}

function activitiesOf(sdk: typeof Sdk, transcripts: Transcripts, agent: Definition): Named[] {
  const { name, maxSteps, modelCall } = agent;
  const plan = (): Plan => ({ id: activityInfo().activityId, maxSteps, modelCall });
  const model = async (conversation: Conversation): Promise<unknown> =>
    callModel(sdk, agent, conversation, await transcripts.read(conversation));
  const tools = Object.entries(agent.tools)
    .filter(([, tool]) => tool.execute)
    .map(([toolName, tool]): Named => [
      toolType(name, toolName),
      async (input: unknown, task: ToolTask) => runTool(tool, input, task, await transcripts.read(task.conversation)),
    ]);
  return [[planType(name), plan], [modelType(name), model], ...tools];
}

function join(given: object | undefined, added: Named[], what: string): Record<string, unknown> {
  const all = new Map<string, unknown>(Object.entries(given ?? {}));
  for (const [name, fn] of added) {
    if ((all.get(name) ?? fn) !== fn)
      throw new TypeError(`Two of the worker's ${what} are named "${name}". Rename one.`);
    all.set(name, fn);
  }
  return Object.fromEntries(all);
}
