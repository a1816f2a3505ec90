import type { CallSettings, InferToolInput, LanguageModel, streamText, ToolSet } from 'ai' with {
  'resolution-mode': 'import',
};
import { msToNumber } from '../../sdk/common';
import { defineActivity } from '../../sdk/activity';
import type { ActivityOptions } from '../../sdk/workflow';
import { type AgentInput, type AgentResult, type ApprovalOptions, runAgent, type WorkflowTool } from './workflow';

/** A global symbol, so that another copy of this package also recognises an agent. */
const DEFINITION = Symbol.for('jetmesh.agent');
const DEFAULT_MAX_STEPS = 20;
// Model calls and tool calls leave no dead letter, since retrying one outside its conversation is of no use.
const MODEL_CALL: ActivityOptions = {
  startToCloseTimeout: '10 minutes',
  retry: { maximumAttempts: 8 },
  deadLetter: false,
};
const TOOL_CALL: ActivityOptions = {
  startToCloseTimeout: '5 minutes',
  retry: { maximumAttempts: 3 },
  deadLetter: false,
};
const OPTIONS = [
  'name',
  'model',
  'instructions',
  'tools',
  'workflowTools',
  'maxSteps',
  'settings',
  'modelCall',
  'toolCalls',
  'approval',
];
const APPROVAL_OPTIONS = ['role', 'type', 'subtype', 'priority', 'description', 'timeout'];
// The limits of `escalate()`.
const MAX_NAME_BYTES = 1_000;
const MAX_DESCRIPTION_LENGTH = 10_000;

/** The AI SDK's settings for a model call, less those for retries and aborting, which its activity takes care of. */
export type ModelSettings = Omit<CallSettings, 'maxRetries' | 'abortSignal'> &
  Pick<Parameters<typeof streamText>[0], 'providerOptions' | 'toolChoice' | 'allowSystemInMessages'>;

/** The options of `defineAgent()`. */
export interface AgentOptions<Tools extends ToolSet = ToolSet> {
  /** The agent's workflow type, and the prefix of its activity types. */
  name: string;
  model: LanguageModel;
  /** The system prompt. */
  instructions?: string;
  /** AI SDK tools. Each call of an `execute` is an activity. With `needsApproval`, a person is asked first. */
  tools?: Tools;
  /** The code of the tools that have no `execute`. It runs in the workflow, so it may sleep or wait. */
  workflowTools?: { [Name in keyof Tools]?: WorkflowTool<InferToolInput<Tools[Name]>> };
  /** The most model calls for one input. 20 by default. */
  maxSteps?: number;
  /** Passed to every model call: `temperature`, `maxOutputTokens`, `providerOptions` and so on. */
  settings?: ModelSettings;
  /** Options for the activity that calls the model. By default it gets 8 attempts of 10 minutes. */
  modelCall?: ActivityOptions;
  /** The activity options and approval options of each tool. By default a tool gets 3 attempts of 5 minutes. */
  toolCalls?: { [Name in keyof Tools]?: ActivityOptions & { approval?: ApprovalOptions } };
  /** Approval options for every tool that needs approval. The role is `approver` by default. */
  approval?: ApprovalOptions;
}

/** A workflow: start it with a client, or call it from an in-process workflow. */
export type Agent = (input: AgentInput) => Promise<AgentResult>;

export interface Definition extends Pick<AgentOptions, 'name' | 'model' | 'instructions' | 'settings'> {
  tools: ToolSet;
  maxSteps: number;
  modelCall: ActivityOptions;
  toolCalls: Map<string, { activity: ActivityOptions; approval: ApprovalOptions }>;
}

/**
 * Declares an agent: a loop in which every model call and tool call is a recorded step. Give it to a worker with
 * `agentPlugin()`.
 *
 * @example const support = defineAgent({ name: 'support', model, tools: { lookUpOrder } });
 */
export function defineAgent<Tools extends ToolSet = {}>(options: AgentOptions<Tools>): Agent {
  const definition = compile(options as AgentOptions);
  const workflowTools = options.workflowTools as Record<string, WorkflowTool> | undefined;
  const agent: Agent = (input) => runAgent(definition.name, input, { workflowTools });
  return Object.defineProperties(agent, { name: { value: definition.name }, [DEFINITION]: { value: definition } });
}

export function definitionOf(value: unknown): Definition | undefined {
  return typeof value === 'function' ? (value as { [DEFINITION]?: Definition })[DEFINITION] : undefined;
}

function compile(options: AgentOptions): Definition {
  if (typeof options?.name !== 'string' || options.name === '')
    throw new TypeError('defineAgent() needs options with a name, such as { name: "support", model }.');
  const { name, model, instructions, settings, tools = {}, maxSteps = DEFAULT_MAX_STEPS } = options;
  const refuse = (problem: string): never => {
    throw new TypeError(`The agent "${name}" ${problem}.`);
  };
  const checkKeys = (given: object | undefined, known: string[], what: string): void => {
    const unknown = Object.keys(given ?? {}).find((key) => !known.includes(key));
    if (unknown !== undefined) refuse(`has no ${what} "${unknown}". It has: ${known.join(', ') || 'none'}`);
  };
  checkKeys(options, OPTIONS, 'option');
  const wantsContext = Object.keys(tools ?? {}).find((key) => 'contextSchema' in Object(tools[key]));
  if (wantsContext !== undefined) refuse(`gives tools no context, so "${wantsContext}" must have no contextSchema`);
  if (typeof model !== 'string' && typeof model?.doStream !== 'function')
    refuse("needs a language model of the AI SDK as its model, such as provider('model-id')");
  if (!Number.isInteger(maxSteps) || maxSteps < 1) refuse('needs a whole number above 0 as maxSteps');
  const names = Object.keys(tools);
  const malformed = names.find((tool) => !tools[tool]?.inputSchema);
  if (malformed !== undefined) refuse(`has a tool "${malformed}" with no inputSchema. Make it with tool() of "ai"`);
  checkKeys(options.toolCalls, names, 'tool');
  const withoutCode = names.filter((tool) => !tools[tool].execute);
  checkKeys(options.workflowTools, withoutCode, 'tool without an execute function named');

  const toolCalls: Definition['toolCalls'] = new Map();
  for (const tool of names) {
    const { approval: own, ...activity } = options.toolCalls?.[tool] ?? {};
    const approval = { ...options.approval, ...own };
    checkKeys(approval, APPROVAL_OPTIONS, 'approval option');
    const problem = approvalProblem(approval);
    if (problem) refuse(problem);
    if (own && !tools[tool].needsApproval) refuse(`has approval options for "${tool}", which lacks needsApproval`);
    toolCalls.set(tool, { activity: withDefaults(TOOL_CALL, activity), approval });
  }
  const modelCall = withDefaults(MODEL_CALL, options.modelCall);
  return { name, model, instructions, settings, tools, maxSteps, modelCall, toolCalls };
}

/**
 * Says what is wrong with approval options. They are checked when the agent is defined, because a run records them with
 * the model's answer, and no later fix to the code would free a run that had recorded bad ones.
 */
function approvalProblem({ priority = 0, description = '', timeout, ...names }: ApprovalOptions): string | undefined {
  msToNumber(timeout ?? 0, 'timeout of an approval');
  if (!Number.isSafeInteger(priority)) return "needs a whole number as an approval's priority";
  if (typeof description !== 'string' || description.length > MAX_DESCRIPTION_LENGTH)
    return `needs text of at most ${MAX_DESCRIPTION_LENGTH} characters as an approval's description`;
  const bad = Object.entries(names).find(([, name]) => name !== undefined && !isName(name));
  return bad && `needs text of 1 to ${MAX_NAME_BYTES} bytes as an approval's ${bad[0]}`;
}

function isName(name: unknown): boolean {
  if (typeof name !== 'string' || name === '' || name.startsWith('\uFEFF')) return false;
  return name.isWellFormed() && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

function withDefaults(defaults: ActivityOptions, given: ActivityOptions = {}): ActivityOptions {
  const options = { ...defaults, ...given, retry: { ...defaults.retry, ...given.retry } };
  // Called only to validate: bad options throw here, and not later in a run.
  defineActivity({ ...options, name: 'check' }, () => {});
  return options;
}
