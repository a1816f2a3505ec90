import { optionalMs, toMs } from '../../../base/duration';
import { ValueError } from '../../../base/errors';
import { lenientOptions } from '../../../base/lenient-options';
import { checkName } from '../../../base/limits';
import { choice } from '../../../base/option-checks';
import { show } from '../../../base/show';
import { readSwitch } from '../../../base/switches';
import { COMMON_WORKFLOW_OPTIONS, WORKFLOW_LENIENCY } from '../../../engine/options/workflow-options';
import { FEATURES } from '../../../features';
import { checkDate, compileSpec } from '../../../features/schedules/spec';
import {
  type Change,
  type Definition,
  firstStatus,
  type Schedule,
  ScheduleOverlapPolicy,
  type Switches,
} from '../../../features/schedules/state';
import type { Headers } from '../../../model/interception';
import { storeSearchAttributes } from '../../../model/search-attributes';
import type { Converter } from '../../../payload/converter';
import { compileRunSpec } from '../../../payload/run-spec';
import type { Backfill, CreateScheduleInput, ScheduleUpdateOptions } from './types';
import { workflowTypeOf } from '../workflow-type';

const SHORTEST_CATCHUP_MS = 10_000;
const MAX_NOTE_LENGTH = 4_096;
/** The longest suffix that is appended to an action's workflow id. */
const TIME_SUFFIX = '-2000-01-01T00:00:00.000Z';

const OPTIONS = [
  'scheduleId',
  'spec',
  'action',
  'policies',
  'state',
  'memo',
  'searchAttributes',
  'typedSearchAttributes',
];
const SWITCHES = ['paused', 'note', 'remainingActions'];
const checkCreate = lenientOptions('A schedule', OPTIONS, {
  nested: [...SWITCHES.map((name) => `state.${name}`), 'policies.overlap'],
});
const checkUpdate = lenientOptions("A schedule's update", OPTIONS);
const checkSwitches = lenientOptions("A schedule's state", SWITCHES);
const checkPolicies = lenientOptions("A schedule's policies", ['overlap', 'catchupWindow', 'pauseOnFailure']);
const checkBackfill = lenientOptions('A backfill', ['start', 'end', 'overlap']);
const pickAction = lenientOptions(
  "A schedule's action",
  [
    'type',
    'workflowType',
    ...COMMON_WORKFLOW_OPTIONS.filter((name) => name !== 'cronSchedule' && name !== 'workflowIdReusePolicy'),
  ],
  WORKFLOW_LENIENCY,
);

export function compileSchedule(
  converter: Converter,
  { options, headers }: CreateScheduleInput,
  nowMs: number,
): Schedule {
  checkCreate(options);
  const scheduleId = checkName(options.scheduleId, 'scheduleId');
  const { triggerImmediately, backfill, ...switches } = options.state ?? {};
  const definition = compileDefinition(converter, scheduleId, options, headers, nowMs);
  definition.memo = converter.toStoredMap(options.memo, 'memo');
  const changes: Change[] = [];
  if (readSwitch(triggerImmediately)) changes.push({ kind: 'trigger', atMs: nowMs, overlap: 'ALLOW_ALL' });
  if (backfill) changes.push(compileBackfills(backfill));
  return { scheduleId, definition, status: firstStatus(compileSwitches(switches), nowMs), changes };
}

/** The memo and the headers stay as they were created. */
export function compileUpdate(
  converter: Converter,
  { scheduleId, definition: previous }: Schedule,
  options: ScheduleUpdateOptions,
  nowMs: number,
): Extract<Change, { kind: 'update' }> {
  checkUpdate(options);
  const definition = compileDefinition(converter, scheduleId, options, undefined, nowMs);
  definition.memo = previous.memo;
  definition.action.headers = previous.action.headers;
  if (!options.searchAttributes && !options.typedSearchAttributes)
    definition.searchAttributes = previous.searchAttributes;
  return { kind: 'update', atMs: nowMs, definition, switches: compileSwitches(options.state ?? {}) };
}

export function compileBackfills(ranges: Backfill | Backfill[]): Extract<Change, { kind: 'backfill' }> {
  const backfills = [ranges].flat().map((range) => {
    checkBackfill(range);
    const startMs = checkDate(range.start, "A backfill's start").getTime();
    const endMs = checkDate(range.end, "A backfill's end").getTime();
    if (endMs < startMs) throw new ValueError(`A backfill must not end before it starts, but is ${show(range)}.`);
    return { afterMs: startMs - 1, endMs, overlap: compileOverlap(range.overlap) };
  });
  return { kind: 'backfill', backfills };
}

export function compileOverlap(overlap: unknown): ScheduleOverlapPolicy | undefined {
  return choice(overlap, 'overlap', ScheduleOverlapPolicy, 'SCHEDULE_OVERLAP_POLICY_');
}

export function checkNote(note: string): string {
  if (typeof note === 'string' && note.length <= MAX_NOTE_LENGTH) return note;
  throw new ValueError(`A note must be a string of at most ${MAX_NOTE_LENGTH} characters, but is ${show(note)}.`);
}

function compileSwitches(state: NonNullable<ScheduleUpdateOptions['state']>): Switches {
  checkSwitches(state);
  const { paused, note = '', remainingActions } = state;
  if (remainingActions !== undefined && !(Number.isInteger(remainingActions) && remainingActions >= 0)) {
    throw new ValueError(`remainingActions must be a whole number, 0 or more, but is ${show(remainingActions)}.`);
  }
  return { paused: readSwitch(paused), note: checkNote(note), remainingActions };
}

function isCronAlone({ cronExpressions, calendars, intervals }: ScheduleUpdateOptions['spec']): boolean {
  return !!cronExpressions?.length && !calendars?.length && !intervals?.length;
}

function compileDefinition(
  converter: Converter,
  scheduleId: string,
  { spec, action: givenAction, policies = {}, searchAttributes, typedSearchAttributes }: ScheduleUpdateOptions,
  headers: Headers | undefined,
  nowMs: number,
): Definition {
  const action = pickAction(givenAction);
  checkPolicies(policies);
  if (action.type !== 'startWorkflow') {
    throw new ValueError(`The type of a schedule's action must be 'startWorkflow', but is ${show(action.type)}.`);
  }
  const workflowId = checkName(action.workflowId ?? `${scheduleId}-workflow`, "The action's workflowId");
  checkName(workflowId + TIME_SUFFIX, "The action's workflowId, with a time appended,");
  const catchupWindowMs = optionalMs(policies.catchupWindow, 'catchupWindow') ?? toMs('365 days');
  return {
    spec: compileSpec(spec),
    ...(isCronAlone(spec) && { cronExpressions: [...spec.cronExpressions!] }),
    workflowId,
    action: compileRunSpec(converter, workflowTypeOf(action.workflowType), action, headers, nowMs, FEATURES),
    overlap: compileOverlap(policies.overlap) ?? 'SKIP',
    catchupWindowMs: Math.max(catchupWindowMs, SHORTEST_CATCHUP_MS),
    pauseOnFailure: readSwitch(policies.pauseOnFailure ?? false),
    searchAttributes: storeSearchAttributes(searchAttributes, typedSearchAttributes),
  };
}
