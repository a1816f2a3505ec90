import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { readSwitch } from '../../base/switches';
import type { Message, Target } from '../../engine/events';
import { nameOf, type SignalDefinition } from '../../model/definitions';
import { ApplicationFailure } from '../../model/failures';
import { intercept } from '../../model/interception';
import { storeHeaders } from '../../payload/headers';
import { currentRun, currentScope } from '../execution/context';
import type { SignalWorkflowInput } from '../execution/interceptors';
import type { LiveRun } from '../execution/live-run';

/** How workflow code signals, cancels or terminates another workflow. */
export interface ExternalWorkflowHandle {
  readonly workflowId: string;
  readonly runId?: string;
  /** Resolves once the signal is stored. Signals from one workflow arrive in the order sent. */
  signal<Args extends any[] = []>(definition: SignalDefinition<Args> | string, ...args: Args): Promise<void>;
  /** Resolves once the request is stored. */
  cancel(): Promise<void>;
  /** Ends the run at once. With `descendants`, all that it has started are ended too, abandoned children included. */
  terminate(reason?: string, options?: { descendants?: boolean }): Promise<void>;
}

type Termination = { terminateFor: string; descendants?: true };

const checkTerminateOptions = knownOptions('terminate()', ['descendants']);

/** A handle on any workflow of the namespace. Without `runId` it means whichever run is open. */
export function getExternalWorkflowHandle(workflowId: string, runId?: string): ExternalWorkflowHandle {
  const run = currentRun('getExternalWorkflowHandle()');
  checkName(workflowId, 'workflowId');
  return {
    workflowId,
    runId,
    signal: (definition, ...args) =>
      sendSignal(run, { type: 'external', workflowExecution: { workflowId, runId } }, nameOf(definition), args),
    cancel: () => run.watch(request(run, () => ({ workflowId, runId }))),
    async terminate(reason, options = {}) {
      checkTerminateOptions(options);
      const terminateFor = String(reason || 'Workflow execution terminated');
      const termination: Termination = {
        terminateFor,
        descendants: readSwitch(options.descendants) ? true : undefined,
      };
      return run.watch(request(run, () => ({ workflowId, runId }), undefined, termination));
    },
  };
}

export function sendSignal(
  run: LiveRun,
  target: SignalWorkflowInput['target'],
  signalName: string,
  args: unknown[],
  childChainId?: string,
): Promise<void> {
  const send = (input: SignalWorkflowInput): Promise<void> =>
    request(
      run,
      () =>
        input.target.type === 'child'
          ? { workflowId: input.target.childWorkflowId, chainId: childChainId }
          : input.target.workflowExecution,
      () => ({
        name: checkName(input.signalName, 'The signal name'),
        args: run.converter.toStoredList(input.args, 'args'),
        headers: storeHeaders(input.headers),
      }),
    );
  const input = { signalName, args, target, headers: {}, seq: run.lastSeq.external + 1 };
  return run.watch(intercept(run.outbound, 'signalWorkflow', send)(input));
}

/** `target` and `signal` are functions, so that an error in making them rejects the promise instead of being thrown. */
function request(run: LiveRun, target: () => Target, signal?: () => Message, termination?: Termination): Promise<void> {
  return new Promise((resolve, reject) => {
    const { cancellation } = currentScope('A workflow handle');
    if (cancellation) throw cancellation;
    const done = (found: boolean): void => {
      if (found) return resolve();
      const message = `Unable to ${signal ? 'signal' : termination ? 'terminate' : 'cancel'} external workflow because it was not found`;
      reject(new ApplicationFailure(message, 'ExternalWorkflowExecutionNotFound', run.isFormat1, []));
    };
    emitExternal(run, target(), signal?.(), done, termination);
  });
}

export function emitExternal(
  run: LiveRun,
  target: Target,
  signal: Message | undefined,
  done: (found: boolean) => void,
  termination?: Termination,
): void {
  const seq = run.nextSeq('external');
  run.emit({ type: 'externalRequested', seq, target, signal, ...termination });
  run.externals.set(seq, done);
}
