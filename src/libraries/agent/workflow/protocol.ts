// The messages between an agent's loop and its activities. Histories store all of them.
import type { FinishReason, JSONValue, ModelMessage, ToolResultPart } from 'ai' with { 'resolution-mode': 'import' };
import type { ActivityOptions, Duration, EscalationDetails } from '../../../sdk/workflow';

/** Who is asked to approve a tool call, and for how long. */
export interface ApprovalOptions extends Partial<EscalationDetails> {
  /** A call that is not approved within this time counts as denied. Unlimited by default. */
  timeout?: Duration;
}

/** What the loop needs of an agent's definition, which bundled workflow code cannot import. */
export interface Plan {
  /** Distinguishes this conversation from others in the same run. */
  id: string;
  maxSteps: number;
  modelCall: ActivityOptions;
}

/** A reference to the messages so far. An activity queries the run for them, so that no step stores them again. */
export interface Conversation {
  id: string;
  length: number;
  stream: string | false;
}

export interface PlannedCall {
  toolCallId: string;
  toolName: string;
  input: unknown;
  /** Unset if the tool runs in workflow code. */
  activity?: ActivityOptions;
  approval?: ApprovalOptions;
}

/** How many tokens model calls have read and written. */
export interface AgentUsage {
  inputTokens: number;
  outputTokens: number;
}

export interface ModelAnswer {
  /** The model's messages, followed by an error for each tool call that was invalid. */
  messages: ModelMessage[];
  calls: PlannedCall[];
  finishReason: FinishReason;
  usage: AgentUsage;
}

export type ToolOutput = ToolResultPart['output'];

export interface ToolAnswer {
  output: JSONValue;
  /** The result of the tool's `toModelOutput`, if it has that function. */
  forModel?: ToolOutput;
}

export const planType = (agent: string): string => `${agent}.plan`;
export const modelType = (agent: string): string => `${agent}.model`;
export const toolType = (agent: string, tool: string): string => `${agent}.tools.${tool}`;
export const messagesQuery = (id: string): string => `__jetmesh_messages_${id}`;

/** The AI SDK refuses a conversation that holds anything but JSON, such as a date. */
export function toJson(value: unknown): JSONValue {
  return JSON.parse(JSON.stringify(value, (_, it: unknown) => (typeof it === 'bigint' ? String(it) : it)) ?? 'null');
}
