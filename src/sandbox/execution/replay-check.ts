import { DeterminismViolationError } from '../../base/errors';
import type { Command, EventOf } from '../../engine/events';
import type { LiveRun, SandboxFeature } from './live-run';

type Features = readonly SandboxFeature[];

/**
 * Compares what the code did in an activation with what history holds: the kind and order of commands, and the
 * activity or child type. Arguments, timeouts and the length of a sleep may be edited freely.
 */
export function findMismatch(
  mark: EventOf<'activated'>,
  recorded: Command[],
  { commands: emitted, patches, host: { features } }: LiveRun,
): DeterminismViolationError | undefined {
  let next = 0;
  for (let index = 0; index < recorded.length; index++) {
    const expected = recorded[index];
    if (expected.type === 'patched' && !expected.deprecated && !patches.has(expected.patchId))
      return differ(mark, index, features, expected);
    if (!isCompared(expected, features)) continue;
    next = findCompared(emitted, next, features);
    const actual = emitted.at(next++);
    if (!actual || !isSame(expected, actual, features)) return differ(mark, index, features, expected, actual);
  }
  const extra = emitted.at(findCompared(emitted, next, features));
  return extra && differ(mark, recorded.length, features, undefined, extra);
}

function findCompared(commands: Command[], from: number, features: Features): number {
  let index = from;
  while (index < commands.length && !isCompared(commands[index], features)) index++;
  return index;
}

function differ(
  { historyLength }: EventOf<'activated'>,
  index: number,
  features: Features,
  expected?: Command,
  actual?: Command,
): DeterminismViolationError {
  return mismatch(
    historyLength + index + 1,
    expected && describe(expected, features),
    actual && describe(actual, features),
  );
}

function isCompared(command: Command, features: Features): boolean {
  const { type } = command;
  if (type === 'patched' || type === 'updateRejected') return false;
  return type === 'activityScheduled' || describe(command, features) !== undefined;
}

function isSame(expected: Command, actual: Command, features: Features): boolean {
  if (expected.type === 'activityScheduled' && actual.type === 'activityScheduled') {
    const sameKind = expected.settings.local === actual.settings.local;
    return expected.seq === actual.seq && expected.activityType === actual.activityType && sameKind;
  }
  return expected.type === actual.type && describe(expected, features) === describe(actual, features);
}

function describe(command: Command, features: Features): string | undefined {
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
    case 'resultPublished':
      return 'publish a result';
    // A thread's name is not compared, since a minifier may change it.
    case 'threadStarted':
      return `start thread ${command.seq}`;
    case 'threadClosed':
      return `end thread ${command.seq}`;
    case 'propertiesChanged':
      return `change the ${command.memo ? 'memo' : 'search attributes'}`;
    case 'closed':
      return `end the run as ${command.outcome.status}`;
    default:
      return features.map((feature) => feature.describeCommand?.(command)).find(Boolean);
  }
}

function mismatch(eventId: number, expected?: string, actual?: string): DeterminismViolationError {
  return new DeterminismViolationError(
    `The code no longer matches the run's history at event ${eventId}: history holds ` +
      `${expected ? `"${expected}"` : 'nothing more'}, but the code ` +
      `${actual ? `tried to "${actual}"` : 'did not do that'}. If the workflow was edited, restore it and ` +
      'guard the edit with patched(). If not, move whatever varies between executions into an activity.',
  );
}
