import { type Duration, toMs } from '../../../base/duration';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import { readSwitch } from '../../../base/switches';
import type { EscalationDetails, HookSpec } from '../../../engine/feature-records';
import { ApplicationFailure } from '../../../model/failures';
import type { StoredPayload } from '../../../model/values';
import { toPayload } from '../../../payload/stored';
import { sideEffect } from '../../../sandbox/api/markers';
import { currentRun, currentScope } from '../../../sandbox/execution/context';
import type { LiveRun } from '../../../sandbox/execution/live-run';
import { compileKeepFor, refusalError } from '../errors';
import { compileEscalation, ESCALATION_DETAILS } from '../escalation-spec';
import { type Hook, RunHook } from './hook';

/** A hook's metadata and fixed response are stored in the token's record, which every sender reads. */
const MAX_ATTACHED_BYTES = 64 * 1024;

/** The options of `createHook()`. */
export interface HookOptions {
  /** Any text of up to 1,000 bytes. By default a random one that cannot be guessed. */
  token?: string;
  /** Shown to those who look the token up. It may take 64 KiB. */
  metadata?: unknown;
  /** Takes one message and refuses any more. Reading it disposes of the hook. */
  once?: boolean;
  /** Also lists the wait for people to resolve. It implies `once`, and a cancel gives the message `null`. */
  escalation?: EscalationDetails;
}

/** The options of `escalate()`. */
export interface EscalateOptions extends EscalationDetails {
  /** What the person needs in order to decide. It passes through the codecs, and may take 64 KiB. */
  metadata?: unknown;
  /** How long to wait for an answer. No limit by default. */
  timeout?: Duration;
  /** Lets a plain resume of this token answer it too, and lets it pass through continue-as-new. */
  token?: string;
}

const checkHookOptions = knownOptions('createHook()', ['token', 'metadata', 'once', 'escalation']);
const checkDetails = knownOptions('escalation', ESCALATION_DETAILS);
const checkEscalateOptions = knownOptions('escalate()', [...ESCALATION_DETAILS, 'metadata', 'timeout', 'token']);
const checkResumeOptions = knownOptions('resumeHook()', ['keepFor']);

/**
 * Takes a token, so that anyone who knows it can send this run messages. The hook ends when it is disposed, when its
 * cancellation scope is cancelled, or with the run. Continue-as-new passes it on, to be created again by its token. A
 * run may have 1,000 open hooks.
 */
export function createHook<T = any>(options: HookOptions = {}): Hook<T> {
  const run = currentRun('createHook()');
  checkHookOptions(options);
  const { token, metadata, once, escalation } = options;
  if (escalation !== undefined) checkDetails(escalation);
  return new RunHook<T>({
    escalation: escalation && compileEscalation(escalation),
    ...compileHook(run, token, metadata),
    once: readSwitch(once) || escalation ? true : undefined,
  });
}

/** Waits for one message to `token`, and holds the token only that long. Resolves to `false` after `timeout`. */
export function waitFor<T = any>(token: string): Promise<T>;
export function waitFor<T = any>(token: string, timeout: Duration | undefined): Promise<T | false>;
export async function waitFor<T>(token: string, timeout?: Duration): Promise<T | false> {
  const timeoutMs = compileTimeout(timeout, 'waitFor()');
  const spec = compileHook(currentRun('waitFor()'), checkName(token, 'The token'));
  return new RunHook<T>({ ...spec, once: true }).receiveLast(timeoutMs);
}

/**
 * Waits for a person, who finds the wait through `client.escalations`. Resolves to what they answer, to `null` if they
 * cancel it, or to `false` after `timeout`.
 */
export async function escalate<T = any>(options: EscalateOptions): Promise<T | null | false> {
  const run = currentRun('escalate()');
  checkEscalateOptions(options);
  const timeoutMs = compileTimeout(options.timeout, 'escalate()');
  const escalation = compileEscalation(options, timeoutMs === undefined ? undefined : run.activation.atMs + timeoutMs);
  const spec = compileHook(run, options.token, options.metadata);
  const kind = options.token === undefined ? 'escalation' : 'hook';
  return new RunHook<T | null>({ ...spec, kind, once: true, escalation }).receiveLast(timeoutMs);
}

/**
 * Sends a message to the holder of `token`: once, in order, and even if this run closes without waiting for it.
 * With `keepFor` it waits that long for a holder to read it. Without, it fails with `HookNotFoundError` if there is none.
 */
export function resumeHook(token: string, payload?: unknown, options: { keepFor?: Duration } = {}): Promise<void> {
  const run = currentRun('resumeHook()');
  const sent = new Promise<void>((resolve, reject) => {
    const { cancellation } = currentScope('resumeHook()');
    if (cancellation) throw cancellation;
    checkName(token, 'The token');
    checkResumeOptions(options);
    const message = {
      token,
      value: run.converter.toStored(payload, 'payload'),
      keepForMs: compileKeepFor(options.keepFor),
    };
    const seq = run.nextSeq('external');
    run.emit({ type: 'hookResumed', seq, ...message });
    run.externals.set(seq, (found, refusal = 'notFound') => {
      if (found) return resolve();
      const { name, message: text } = refusalError(refusal, token);
      reject(ApplicationFailure.nonRetryable(text, name));
    });
  });
  return run.watch(sent);
}

export function compileHook(run: LiveRun, token: string | undefined, metadata?: unknown): HookSpec {
  const value = metadata === undefined ? undefined : attach(run, metadata, 'metadata');
  return { token: token === undefined ? randomToken(run) : checkName(token, 'The token'), kind: 'hook', value };
}

/** Stores a value that goes with a hook. */
export function attach(run: LiveRun, value: unknown, what: string): StoredPayload {
  const stored = run.converter.toStored(value, what);
  const bytes = toPayload(stored).data?.length ?? 0;
  if (bytes <= MAX_ATTACHED_BYTES) return stored;
  throw new ValueError(
    `${what} takes ${bytes} bytes, over the limit of ${MAX_ATTACHED_BYTES}. Pass a reference instead.`,
  );
}

/** The run's own random generator would not do: its output follows from the run's id, which is no secret. */
function randomToken({ host }: LiveRun): string {
  return sideEffect(() => (host.random.uuid() + host.random.uuid()).replaceAll('-', ''));
}

function compileTimeout(timeout: Duration | undefined, caller: string): number | undefined {
  return timeout === undefined || timeout === null ? undefined : toMs(timeout, `timeout of ${caller}`);
}
