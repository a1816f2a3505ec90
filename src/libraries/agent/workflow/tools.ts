import type { ModelMessage, ToolResultPart, UIMessageChunk } from 'ai' with { 'resolution-mode': 'import' };
import {
  ActivityFailure,
  CancellationScope,
  ChildWorkflowFailure,
  escalate,
  scheduleActivity,
  TemporalFailure,
  workflowInfo,
} from '../../../sdk/workflow';
import { type Conversation, type PlannedCall, type ToolAnswer, type ToolOutput, toJson, toolType } from './protocol';
import type { ApprovalAnswer, WorkflowTool } from './types';

/** The tool's input goes into an escalation's metadata, which is limited to 64 KiB. */
const MAX_SHOWN_INPUT_LENGTH = 15_000;

/** What the tool calls of one model answer share. */
export interface Step {
  agent: string;
  conversation: Conversation;
  messages: ModelMessage[];
  workflowTools: Record<string, WorkflowTool>;
  tell(chunk: UIMessageChunk): void;
}

export async function callTool(step: Step, call: PlannedCall): Promise<ToolResultPart> {
  const { toolCallId, toolName } = call;
  return { type: 'tool-result', toolCallId, toolName, output: await outputOf(step, call) };
}

async function outputOf(step: Step, call: PlannedCall): Promise<ToolOutput> {
  const { toolCallId } = call;
  const reason = call.approval && (await reasonToDeny(step, call));
  if (reason !== undefined) {
    step.tell({ type: 'tool-output-denied', toolCallId });
    return { type: 'execution-denied', reason };
  }
  let answer: ToolAnswer;
  try {
    answer = await execute(step, call);
  } catch (error) {
    // Any other error is a bug in workflow code, and pauses the run as it would anywhere.
    if (!(error instanceof TemporalFailure) || CancellationScope.current().consideredCancelled) throw error;
    const isWrapper = error instanceof ActivityFailure || error instanceof ChildWorkflowFailure;
    const { message } = (isWrapper && error.cause) || error;
    step.tell({ type: 'tool-output-error', toolCallId, errorText: message });
    return { type: 'error-text', value: message };
  }
  const { output, forModel } = answer;
  step.tell({ type: 'tool-output-available', toolCallId, output });
  return forModel ?? (typeof output === 'string' ? { type: 'text', value: output } : { type: 'json', value: output });
}

async function execute(step: Step, { toolCallId, toolName, input, activity }: PlannedCall): Promise<ToolAnswer> {
  const { agent, conversation, messages, workflowTools } = step;
  if (activity) return scheduleActivity(toolType(agent, toolName), [input, { toolCallId, conversation }], activity);
  if (Object.hasOwn(workflowTools, toolName))
    return { output: toJson(await workflowTools[toolName](input, { toolCallId, messages: [...messages] })) };
  throw new TypeError(
    `The tool "${toolName}" of agent "${agent}" has no execute function. Give it one, or add it to workflowTools.`,
  );
}

/** Asks a person to approve the call. Gives the reason for a denial, or undefined if the call is approved. */
async function reasonToDeny({ agent, conversation, tell }: Step, call: PlannedCall): Promise<string | undefined> {
  const { toolCallId, toolName, input, approval } = call;
  const json = JSON.stringify(toJson(input));
  if (json.length > MAX_SHOWN_INPUT_LENGTH)
    return `The input is too long to show to an approver. Keep it under ${MAX_SHOWN_INPUT_LENGTH} characters.`;
  const approvalId = `${workflowInfo().runId}.${conversation.id}.${conversation.length}.${toolCallId}`;
  const asked = escalate<Partial<ApprovalAnswer> | undefined>({
    type: 'tool-approval',
    subtype: toolName,
    description: `Agent "${agent}" asks to call ${toolName}.`,
    ...approval,
    role: approval?.role ?? 'approver',
    metadata: { agent, toolName, toolCallId, approvalId, input: JSON.parse(json) },
  });
  tell({ type: 'tool-approval-request', approvalId, toolCallId });
  const answer = await asked;
  if (answer === false) return 'The call was not approved.';
  if (answer?.approved === true) return undefined;
  return typeof answer?.reason === 'string' ? answer.reason : 'The call was denied.';
}
