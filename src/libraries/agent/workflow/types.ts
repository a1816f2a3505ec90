import type { FinishReason, ModelMessage } from 'ai' with { 'resolution-mode': 'import' };
import type { AgentUsage } from './protocol';

/** The argument of an agent's workflow. */
export interface AgentInput {
  /** The conversation so far, such as the `messages` of an earlier result. */
  messages?: ModelMessage[];
  /** A message from the user, which is added to `messages`. */
  prompt?: string;
  /** The most model calls to make. It can lower the agent's own limit, and cannot raise it. */
  maxSteps?: number;
  /** The run's stream that gets the tokens, or false for none. `default` by default. */
  stream?: string | false;
}

/** What an agent's workflow returns. */
export interface AgentResult {
  /** The text of the model's last message. */
  text: string;
  /** The whole conversation, to go on from. */
  messages: ModelMessage[];
  /** How many times the model answered. */
  steps: number;
  /** `max-steps` if the model would have gone on. */
  finishReason: FinishReason | 'max-steps';
  /** The tokens of the recorded model calls. Failed attempts are not counted. */
  usage: AgentUsage;
}

/** A tool that runs as workflow code, so that it can sleep, wait for a hook, or call activities and children. */
export type WorkflowTool<Input = any> = (
  input: Input,
  options: { toolCallId: string; messages: ModelMessage[] },
) => unknown;

/** What a person resolves an approval with. Anything else denies the call. */
export interface ApprovalAnswer {
  approved: boolean;
  /** Tells the model why the call was denied. */
  reason?: string;
}
