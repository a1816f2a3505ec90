import { warnIfMinified } from '../../base/minified';
import { nameOf } from '../../model/definitions';

/** The type of a workflow that a program gave by name, or as its function. */
export function workflowTypeOf(workflow: string | { name: string }): string {
  if (typeof workflow === 'function') warnIfMinified(workflow, 'workflow', 'pass the name as a string');
  return nameOf(workflow);
}
