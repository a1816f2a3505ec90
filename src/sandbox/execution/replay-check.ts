import { DeterminismViolationError } from '../../base/errors';
import type { Command, EventOf } from '../../engine/events';
import { show } from '../../base/show';

/**
 * Compares what the code did in an activation with what history holds: the kind and order of commands, and the
 * activity or child type. Arguments, timeouts and the length of a sleep may be edited freely.
 */
export function findMismatch(
  mark: EventOf<'activated'>,
  recorded: Command[],
  emitted: Command[],
  knownPatches: ReadonlySet<string>,
): DeterminismViolationError | undefined {
  let next = 0;
  const nextEmitted = (): Command | undefined => {
    while (next < emitted.length && !isCompared(emitted[next])) next++;
    return emitted[next++];
  };
  for (let index = 0; index < recorded.length; index++) {
    const expected = recorded[index];
    if (expected.type === 'patched' && !expected.deprecated && !knownPatches.has(expected.patchId)) {
      return mismatch(mark, index, expected, undefined);
    }
    if (!isCompared(expected)) continue;
    const actual = nextEmitted();
    if (!actual || !isSame(expected, actual)) return mismatch(mark, index, expected, actual);
  }
  const extra = nextEmitted();
  return extra && mismatch(mark, recorded.length, undefined, extra);
}

function isCompared({ type }: Command): boolean {
  return type !== 'patched' && type !== 'updateRejected' && type !== 'streamWritten';
}

function isSame(expected: Command, actual: Command): boolean {
  if (expected.type === 'activityScheduled' && actual.type === 'activityScheduled') {
    const sameKind = expected.settings.local === actual.settings.local;
    return expected.seq === actual.seq && expected.activityType === actual.activityType && sameKind;
  }
  return expected.type === actual.type && describe(expected) === describe(actual);
}

function describe(command: Command): string {
  switch (command.type) {
    case 'activityScheduled':
      return `schedule ${command.settings.local ? 'local ' : ''}activity ${command.seq} (${command.activityType})`;
    case 'activityCancelRequested':
      return `cancel activity ${command.seq}`;
    case 'timerStarted':
      return `start timer ${command.seq}`;
    case 'timerCancelled':
      return `cancel timer ${command.seq}`;
    case 'childRequested':
      return `start child ${command.seq} (${command.spec.workflowType})`;
    case 'externalRequested':
      return `${command.signal ? 'signal' : command.terminateFor ? 'terminate' : 'cancel'} another workflow (request ${command.seq})`;
    case 'hookOpened':
      return `open the hook ${show(command.spec.token)}`;
    case 'hookRead':
      return `read a message of the hook ${show(command.token)}`;
    case 'hookClosed':
      return `dispose of the hook ${show(command.token)}`;
    case 'hookResumed':
      return `resume a hook (request ${command.seq})`;
    case 'updateAccepted':
      return `accept update ${command.updateId}`;
    case 'updateRejected':
      return `reject update ${command.updateId}`;
    case 'updateCompleted':
      return `complete update ${command.updateId}`;
    case 'patched':
      return `ask for patch ${command.patchId}`;
    case 'sideEffect':
      return 'record a side effect';
    case 'entityChanged':
      return `change the entity (${command.op})`;
    case 'streamWritten':
      return `write to the stream ${show(command.name)}`;
    case 'resultPublished':
      return 'publish a result';
    // Without the name, which a minifier may change.
    case 'threadStarted':
      return `start thread ${command.seq}`;
    case 'threadClosed':
      return `end thread ${command.seq}`;
    case 'propertiesChanged':
      return `change the ${command.memo ? 'memo' : 'search attributes'}`;
    case 'closed':
      return `end the run as ${command.outcome.status}`;
  }
}

function mismatch(
  mark: EventOf<'activated'>,
  index: number,
  expected: Command | undefined,
  actual: Command | undefined,
): DeterminismViolationError {
  return new DeterminismViolationError(
    `The code no longer matches the run's history at event ${mark.historyLength + index + 1}: history holds ` +
      `${expected ? `"${describe(expected)}"` : 'nothing more'}, but the code ` +
      `${actual ? `tried to "${describe(actual)}"` : 'did not do that'}. If the workflow was edited, restore it and ` +
      'guard the edit with patched(). If not, move whatever varies between executions into an activity.',
  );
}
