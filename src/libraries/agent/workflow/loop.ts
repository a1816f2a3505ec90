import type { ModelMessage, UIMessageChunk } from 'ai' with { 'resolution-mode': 'import' };
import {
  ApplicationFailure,
  defineQuery,
  getStream,
  isCancellation,
  scheduleActivity,
  setHandler,
  TemporalFailure,
} from '../../../sdk/workflow';
import { messagesQuery, type ModelAnswer, modelType, type Plan, planType } from './protocol';
import { callTool, type Step } from './tools';
import type { AgentInput, AgentResult, WorkflowTool } from './types';

const INPUTS = ['messages', 'prompt', 'maxSteps', 'stream'];
/** Keeps each page of messages small, since a much larger query result has to go through storage. */
const MAX_PAGE_SIZE = 64 * 1024;

/** The options of `runAgent()`. */
export interface RunAgentOptions {
  /** The code of the agent's tools that have no `execute`. */
  workflowTools?: Record<string, WorkflowTool>;
}

/**
 * Runs the agent of this name within the current workflow, whose stream gets its tokens. A worker of the task queue
 * must have the agent in its `agentPlugin()`.
 *
 * @example const { text, messages } = await runAgent('support', { messages: earlier, prompt });
 */
export async function runAgent(agent: string, input: AgentInput, options: RunAgentOptions = {}): Promise<AgentResult> {
  const messages = firstMessages(agent, input);
  const { stream = 'default' } = input;
  const writer = stream === false ? undefined : getStream<UIMessageChunk>(stream);
  const tell = (chunk: UIMessageChunk): void => void writer?.write(chunk);
  const plan = await scheduleActivity<Plan>(planType(agent), [], { startToCloseTimeout: '1 minute' });
  const maxSteps = Math.min(plan.maxSteps, input.maxSteps ?? Infinity);
  const query = defineQuery<ModelMessage[], [number, number]>(messagesQuery(plan.id));
  const usage = { inputTokens: 0, outputTokens: 0 };

  setHandler(query, (from, to) => pageOf(messages, from, to));
  tell({ type: 'start' });
  try {
    for (let steps = 1; ; steps++) {
      const conversation = { id: plan.id, length: messages.length, stream };
      const answer = await scheduleActivity<ModelAnswer>(modelType(agent), [conversation], plan.modelCall);
      usage.inputTokens += answer.usage.inputTokens;
      usage.outputTokens += answer.usage.outputTokens;

      const [said, invalid] = (['assistant', 'tool'] as const).map((role) => partsOf(answer.messages, role));
      const step: Step = { agent, conversation, messages, tell, workflowTools: options.workflowTools ?? {} };
      const results = [...invalid, ...(await Promise.all(answer.calls.map((call) => callTool(step, call))))];
      messages.push(...answer.messages.filter(({ role }) => role !== 'tool'));
      if (results.length > 0) messages.push({ role: 'tool', content: results } as ModelMessage);
      tell({ type: 'finish-step' });
      if (results.length > 0 && steps < maxSteps) continue;

      tell({ type: 'finish', finishReason: answer.finishReason });
      const text = said.map((part) => (part.type === 'text' ? part.text : '')).join('');
      return { text, messages, steps, usage, finishReason: results.length > 0 ? 'max-steps' : answer.finishReason };
    }
  } catch (error) {
    // The stream may be read by a browser, so it is not told the cause.
    if (error instanceof TemporalFailure)
      tell(isCancellation(error) ? { type: 'abort' } : { type: 'error', errorText: 'The agent has failed.' });
    throw error;
  } finally {
    setHandler(query, undefined);
  }
}

type Part = Exclude<ModelMessage['content'], string>[number];

function partsOf(messages: ModelMessage[], role: ModelMessage['role']): Part[] {
  return messages.flatMap((message) => (message.role === role ? (message.content as Part[]) : []));
}

/**
 * Checks the input, and gives the conversation's first messages. Bad input is the caller's mistake, so it throws an
 * ApplicationFailure, which fails the run. An ordinary error would pause the run as a bug in its code.
 */
function firstMessages(agent: string, input: AgentInput): ModelMessage[] {
  const refuse = (problem: string): never => {
    throw ApplicationFailure.nonRetryable(`The input of agent "${agent}" ${problem}.`, 'InvalidAgentInput');
  };
  if (typeof input !== 'object' || input === null) refuse('must be an object, such as { prompt: "Hello" }');
  const { messages = [], prompt, maxSteps = 1, stream = false } = input;
  const unknown = Object.keys(input).find((name) => !INPUTS.includes(name));
  if (unknown !== undefined) refuse(`has no member "${unknown}". Use ${INPUTS.join(', ')}`);
  if (!Array.isArray(messages)) refuse('must have an array as messages');
  if (prompt !== undefined && typeof prompt !== 'string') refuse('must have a string as prompt');
  if (!Number.isInteger(maxSteps) || maxSteps < 1) refuse('must have a whole number above 0 as maxSteps');
  if (stream !== false && !isStreamName(stream)) refuse('must have a name or false as stream');
  if (prompt !== undefined) return [...messages, { role: 'user', content: prompt }];
  return messages.length > 0 ? [...messages] : refuse('needs a prompt or some messages');
}

function isStreamName(name: string): boolean {
  try {
    return getStream(name) !== undefined;
  } catch (error) {
    if (error instanceof TypeError) return false;
    throw error;
  }
}

function pageOf(messages: ModelMessage[], from: number, to: number): ModelMessage[] {
  let end = from + 1;
  for (let size = sizeOf(messages[from]); end < to; end++) {
    size += sizeOf(messages[end]);
    if (size > MAX_PAGE_SIZE) break;
  }
  return messages.slice(from, end);
}

/** Estimates the size of a value, in bytes. */
export function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null || depth > 32) return 8;
  if ('byteLength' in value && typeof value.byteLength === 'number') return value.byteLength;
  return Object.entries(value).reduce((size, [key, member]) => size + key.length + sizeOf(member, depth + 1), 0);
}
