import type { JSX } from 'preact';
import type { Failure } from '../../http/types';
import { sentence } from '../lib/format';
import { runLink } from '../lib/router';
import { useDecoded, Values } from './value';

function causesOf(failure: Failure | undefined): Failure[] {
  return failure ? [failure, ...causesOf(failure.cause)] : [];
}

/**
 * The class of the error that was thrown. A cause that is no failure of the SDK is stored as a plain `TemporalFailure`,
 * and its class is then the first word of its stack.
 */
export function classOf({ type, name, stack, errors }: Failure): string {
  if (type || name !== 'TemporalFailure') return type || name;
  return /^([\w$.]+)(?: \[\w+\])?(?::|\n|$)/.exec(stack ?? '')?.[1] ?? (errors ? 'AggregateError' : 'Error');
}

/** The innermost cause. Of an `AggregateError` it is that of the first member. */
export function rootCauseOf(failure: Failure): Failure {
  const inner = failure.cause ?? failure.errors?.[0];
  return inner ? rootCauseOf(inner) : failure;
}

/** The root cause on one line, as in `Error: connect ECONNREFUSED 127.0.0.1:1`. */
export function briefFailure(failure: Failure): string {
  const root = rootCauseOf(failure);
  return [classOf(root), root.message || root.code].filter(Boolean).join(': ');
}

/** An error and its causes. The last is the one to act on, so its stack is open unless `isBrief`. */
export function FailureChain({ failure, isBrief }: { failure: Failure; isBrief?: boolean }): JSX.Element {
  return (
    <ol class="causes">
      {causesOf(failure).map((cause) => (
        <Cause failure={cause} isOpen={!cause.cause && !isBrief} />
      ))}
    </ol>
  );
}

function Cause({ failure, isOpen }: { failure: Failure; isOpen: boolean }): JSX.Element {
  const { data, error } = useDecoded(failure.encodedAttributes);
  const hidden = data?.value as { message?: string; stack_trace?: string; code?: string | number } | undefined;
  const stack = hidden?.stack_trace ?? failure.stack;
  const code = hidden?.code ?? failure.code;
  const { activityType, timeoutType, retryState, nonRetryable, execution, details } = failure;
  const remarks = [timeoutType, retryState, nonRetryable && 'NON_RETRYABLE'].flatMap((text) =>
    text ? sentence(text) : [],
  );
  return (
    <li class="stack tight">
      <div>
        <div class="row">
          <span class="strong">{classOf({ ...failure, stack })}</span>
          {code !== undefined && <span class="tag">{code}</span>}
          {activityType && <span class="tag">{activityType}</span>}
          {execution && (
            <a class="tag" href={runLink(execution)}>
              {execution.workflowId}
            </a>
          )}
          <span class="soft">{remarks.join(' · ')}</span>
        </div>
        <p class={failure.cause && 'soft'}>{hidden?.message ?? failure.message}</p>
        {error && <p class="soft">{error.message}</p>}
      </div>
      {!!details?.length && <Values payloads={details} />}
      {failure.errors?.map((member) => (
        <FailureChain failure={member} isBrief />
      ))}
      {stack && (
        <details open={isOpen}>
          <summary>Stack</summary>
          <pre class="trace">{stack}</pre>
        </details>
      )}
    </li>
  );
}
