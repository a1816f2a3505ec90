import type * as Sdk from 'ai' with { 'resolution-mode': 'import' };
import { ApplicationFailure, cancellationSignal, getStream, heartbeat, log } from '../../sdk/activity';
import type { Definition } from './define';
import type { Conversation, ModelAnswer, PlannedCall } from './workflow/protocol';

const MAX_RETRY_AFTER_MS = 3_600_000;

/**
 * Calls the model once, and streams its answer as it comes. The AI SDK neither runs tools nor retries, since the engine
 * does both.
 */
export async function callModel(
  sdk: typeof Sdk,
  agent: Definition,
  { stream }: Conversation,
  messages: Sdk.ModelMessage[],
): Promise<ModelAnswer> {
  const writer = stream === false ? undefined : getStream<Sdk.UIMessageChunk>(stream);
  const stopping = new AbortController();
  const abortSignal = AbortSignal.any([cancellationSignal(), stopping.signal]);
  const declared = Object.entries(agent.tools).map(([name, { execute: _run, needsApproval: _ask, ...tool }]) => [
    name,
    tool,
  ]);
  try {
    const result = sdk.streamText({
      ...agent.settings,
      model: agent.model,
      system: agent.instructions,
      messages,
      // The object has no prototype, or the AI SDK would find a tool named "constructor" in it.
      tools: Object.setPrototypeOf(Object.fromEntries(declared), null) as Sdk.ToolSet,
      maxRetries: 0,
      abortSignal,
      onError: ({ error }) => stopping.abort(error),
    });
    for await (const chunk of result.toUIMessageStream({ sendStart: false, sendFinish: false, sendSources: true })) {
      abortSignal.throwIfAborted();
      if (chunk.type === 'abort') throw new Error(`The model call was cut short: ${chunk.reason}`);
      heartbeat();
      // The workflow writes `finish-step` itself, once the tools have run. A failed write aborts the call, so that
      // nobody pays for tokens that cannot be stored.
      if (chunk.type !== 'finish-step') writer?.write(chunk).catch((error: unknown) => stopping.abort(error));
    }
    abortSignal.throwIfAborted();
    const [step] = await result.steps;
    // For an answer that just stops, AI SDK 7 says "interrupted", and 6 says "other".
    const reason: string = step.finishReason;
    const isCutOff = reason === 'interrupted' || (reason === 'other' && step.rawFinishReason === undefined);
    if (step.finishReason === 'error' || isCutOff) throw new Error('The model broke off its answer.');
    const calls = step.toolCalls.filter((call) => !call.invalid && !call.providerExecuted);
    return {
      messages: step.response.messages,
      calls: await Promise.all(calls.map((call) => planCall(agent, call, messages))),
      finishReason: step.finishReason,
      usage: { inputTokens: step.usage.inputTokens ?? 0, outputTokens: step.usage.outputTokens ?? 0 },
    };
  } catch (error) {
    stopping.abort(error);
    throw toFailure(sdk, abortSignal.reason);
  }
}

async function planCall(
  { tools, toolCalls }: Definition,
  { toolCallId, toolName, input }: Sdk.TypedToolCall<Sdk.ToolSet>,
  messages: Sdk.ModelMessage[],
): Promise<PlannedCall> {
  const { execute, needsApproval } = tools[toolName];
  const { activity, approval } = toolCalls.get(toolName)!;
  let mustAsk: boolean | undefined = true;
  const options = { toolCallId, messages, context: undefined };
  try {
    mustAsk = typeof needsApproval === 'function' ? await needsApproval(input, options) : needsApproval;
  } catch (error) {
    // Failing the activity here would discard the model's answer, and the retry would pay for another.
    log.warn('needsApproval failed, so a person is asked.', { toolName, error });
  }
  return { toolCallId, toolName, input, ...(execute && { activity }), ...(mustAsk && { approval }) };
}

/** The AI SDK's errors hold the whole request, so only their message, type and retry advice are kept. */
function toFailure(sdk: typeof Sdk, error: unknown): unknown {
  if (!(error instanceof Error)) return new Error(`The model sent an error: ${JSON.stringify(error)}`);
  if (!sdk.AISDKError.isInstance(error)) return error;
  const { message, name: type } = error;
  if (sdk.APICallError.isInstance(error)) {
    const { statusCode = 0, isRetryable, responseHeaders } = error;
    // A connection that breaks in the middle of an answer has the status of a success.
    const nonRetryable = statusCode >= 400 && !isRetryable;
    return ApplicationFailure.create({ message, type, nonRetryable, nextRetryDelay: retryAfterMs(responseHeaders) });
  }
  const mistakes = [
    sdk.InvalidPromptError,
    sdk.InvalidMessageRoleError,
    sdk.InvalidArgumentError,
    sdk.MissingToolResultsError,
    sdk.UnsupportedFunctionalityError,
  ];
  return ApplicationFailure.create({ message, type, nonRetryable: mistakes.some((kind) => kind.isInstance(error)) });
}

function retryAfterMs(headers: Record<string, string> = {}): number | undefined {
  const after = headers['retry-after'];
  const ms = Number(headers['retry-after-ms']) || Number(after) * 1_000 || Date.parse(after) - Date.now();
  return ms > 0 ? Math.min(ms, MAX_RETRY_AFTER_MS) : undefined;
}
