import { type Duration, optionalMs } from '../base/duration';
import { ValueError } from '../base/errors';
import { checkName, MAX_PROPERTIES_BYTES } from '../base/limits';
import { show } from '../base/show';
import type { FeatureRules } from '../engine/draft';
import type { RunSpec } from '../engine/events';
import { compilePriority } from '../engine/options/priority';
import type { CommonWorkflowOptions } from '../engine/options/workflow-options';
import { compileCronSchedule, nextCronTime } from '../model/cron';
import type { Headers } from '../model/interception';
import { compileRetryPolicy } from '../model/retry';
import { storeSearchAttributes } from '../model/search-attributes';
import type { Converter } from './converter';
import { storeHeaders } from './headers';
import { pack } from './wire';

const MAX_DESCRIPTION_LENGTH = 20_000;
/** A century. The server counts a record's life in nanoseconds, which run out in 2262. */
const LONGEST_KEEP_MS = 36_500 * 24 * 3_600_000;

export interface SpecOptions extends CommonWorkflowOptions {
  taskQueue: string;
  args?: readonly unknown[];
  startDelay?: Duration;
}

/** Checks the options of a start, a child or a continue-as-new, and converts the values in them. */
export function compileRunSpec(
  converter: Converter,
  workflowType: string,
  options: SpecOptions,
  headers: Headers | undefined,
  nowMs: number,
  features: readonly FeatureRules[],
): RunSpec {
  const spec: RunSpec = {
    workflowType: checkName(workflowType, 'The workflow type (a string, or a function with a name)'),
    taskQueue: checkName(options.taskQueue, 'taskQueue'),
    args: converter.toStoredList(options.args ?? [], 'args'),
  };
  // Unset fields are left out, since a spec is stored, and is spread over the values that the next run inherits.
  const add = <K extends keyof RunSpec>(name: K, value: RunSpec[K] | undefined): void => {
    if (value !== undefined) spec[name] = value;
  };
  add('headers', storeHeaders(headers));
  add('memo', converter.toStoredMap(options.memo, 'memo'));
  for (const feature of features) Object.assign(spec, feature.compileOptions?.(options));
  add('searchAttributes', storeSearchAttributes(options.searchAttributes, options.typedSearchAttributes));
  add('executionTimeoutMs', optionalMs(options.workflowExecutionTimeout, 'workflowExecutionTimeout'));
  add('runTimeoutMs', optionalMs(options.workflowRunTimeout, 'workflowRunTimeout'));
  add('taskTimeoutMs', optionalMs(options.workflowTaskTimeout, 'workflowTaskTimeout'));
  add('startDelayMs', optionalMs(options.startDelay, 'startDelay'));
  add('keepMs', keepMsOf(options.keepFor));
  add('retry', options.retry && compileRetryPolicy(options.retry));
  add(
    'cronSchedule',
    options.cronSchedule ? compileCronSchedule(checkName(options.cronSchedule, 'cronSchedule')) : undefined,
  );
  Object.assign(spec, compilePriority(options.priority));
  add('staticSummary', checkDescription(options.staticSummary, 'staticSummary'));
  add('staticDetails', checkDescription(options.staticDetails, 'staticDetails'));

  if (spec.cronSchedule) nextCronTime(spec.cronSchedule, nowMs);
  if (spec.cronSchedule && spec.startDelayMs) {
    throw new ValueError('cronSchedule and startDelay both say when the first run begins. Give only one.');
  }
  checkProperties(spec);
  return spec;
}

function checkDescription(text: unknown, name: string): string | undefined {
  if (text === undefined || text === null) return undefined;
  if (typeof text === 'string' && text.length <= MAX_DESCRIPTION_LENGTH) return text;
  throw new ValueError(`${name} must be text of at most ${MAX_DESCRIPTION_LENGTH} characters, but is ${show(text)}.`);
}

function keepMsOf(keepFor: Duration | undefined): number | undefined {
  const ms = optionalMs(keepFor, 'keepFor');
  return ms && Math.min(ms, LONGEST_KEEP_MS);
}

export function checkProperties({ memo, searchAttributes }: Pick<RunSpec, 'memo' | 'searchAttributes'>): void {
  const bytes = memo || searchAttributes ? pack([memo, searchAttributes]).length : 0;
  if (bytes <= MAX_PROPERTIES_BYTES) return;
  throw new ValueError(
    `The memo and search attributes take ${bytes} bytes, over the limit of 128 KiB. Pass large values as arguments.`,
  );
}
