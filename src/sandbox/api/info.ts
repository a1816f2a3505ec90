import { lenientOptions } from '../../base/lenient-options';
import type { Workflow } from '../../model/definitions';
import {
  mergeSearchAttributes,
  type SearchAttributes,
  type SearchAttributeUpdatePair,
  storeSearchAttributes,
} from '../../model/search-attributes';
import { checkProperties } from '../../payload/run-spec';
import { currentRun, maybeCurrentRun } from '../execution/context';
import { FAILURE_CLASSES } from '../execution/deliver';
import type { WorkflowInfo } from '../execution/info';

/** A snapshot of what is known about the current run. */
export function workflowInfo(): WorkflowInfo {
  return currentRun('workflowInfo()').info;
}

/** Whether the caller is running as part of a workflow. */
export function inWorkflowContext(): boolean {
  return maybeCurrentRun() !== undefined;
}

/** A version 4 UUID that is the same on replay. Outside a workflow it is simply random. */
export function uuid4(): string {
  return maybeCurrentRun()?.random.uuid() ?? crypto.randomUUID();
}

/** A number in [0, 1) that is the same on replay. In bundled code `Math.random()` gives the same. */
export function random(): number {
  return currentRun('random()').random.fraction();
}

/** Merges keys into the run's memo. `null` or `undefined` deletes one. */
export function upsertMemo(changes: Record<string, unknown>): void {
  const run = currentRun('upsertMemo()');
  const isDeleted = (key: string): boolean => changes[key] === null || changes[key] === undefined;
  const stored = Object.entries(run.converter.toStoredMap(changes, 'memo') ?? {});
  const kept = Object.entries({ ...run.memo, ...Object.fromEntries(stored) });
  const memo = Object.fromEntries(kept.filter(([key]) => !(Object.hasOwn(changes, key) && isDeleted(key))));
  checkProperties({ memo, searchAttributes: run.searchAttributes });
  run.emit({
    type: 'propertiesChanged',
    memo: Object.fromEntries(stored.map(([key, payload]) => [key, isDeleted(key) ? null : payload])),
  });
  run.memo = memo;
  run.refreshInfo();
}

/** Merges keys into the run's search attributes. An empty array, or a typed `null`, deletes one. */
export function upsertSearchAttributes(changes: SearchAttributes | SearchAttributeUpdatePair[]): void {
  const run = currentRun('upsertSearchAttributes()');
  const stored =
    (Array.isArray(changes) ? storeSearchAttributes(undefined, changes) : storeSearchAttributes(changes)) ?? {};
  const searchAttributes = mergeSearchAttributes(run.searchAttributes, stored);
  checkProperties({ memo: run.memo, searchAttributes });
  run.emit({ type: 'propertiesChanged', searchAttributes: stored });
  run.searchAttributes = searchAttributes;
  run.refreshInfo();
}

/** A line about what the run is doing, for the `__temporal_workflow_metadata` query. It is not stored. */
export function setCurrentDetails(details: string): void {
  currentRun('setCurrentDetails()').currentDetails = details;
}

/** What `setCurrentDetails()` was last given in this run. */
export function getCurrentDetails(): string {
  return currentRun('getCurrentDetails()').currentDetails;
}

/** The options of `setWorkflowOptions()`. */
export interface WorkflowDefinitionOptions {
  /** Errors of these classes fail the run instead of pausing it. */
  failureExceptionTypes?: (new (...args: any[]) => Error)[];
}

const checkOptions = lenientOptions('setWorkflowOptions()', ['failureExceptionTypes'], {
  refused: { versioningBehavior: 'A run keeps to the deployed version that was active when it started.' },
});

/** Attaches options to a workflow function, for all its runs. Call it beside the function, at the top level. */
export function setWorkflowOptions(options: WorkflowDefinitionOptions, workflow: Workflow): void {
  checkOptions(options);
  Object.assign(workflow, { [FAILURE_CLASSES]: options.failureExceptionTypes });
}
