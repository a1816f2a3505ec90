import { show } from '../../base/show';
import { currentRun } from '../execution/context';
import { output } from '../execution/outputs';
import type { TraceAttributes } from '../execution/tracer';

/**
 * Records a span with these attributes under the run's own, once the turn is stored. Replay does not repeat it, and it
 * leaves nothing in the history, so calls may come and go between versions. Without `jetmesh/otel` it does nothing.
 */
export function trace(attributes: TraceAttributes): void {
  const run = currentRun('trace()');
  if (typeof attributes !== 'object' || attributes === null || Array.isArray(attributes))
    throw new TypeError(`trace() needs an object of attributes, but got ${show(attributes)}.`);
  for (const [name, value] of Object.entries(attributes)) {
    if (!['string', 'number', 'boolean', 'undefined'].includes(typeof value))
      throw new TypeError(
        `The attribute ${show(name)} must be a string, a number or a boolean, but is ${show(value)}.`,
      );
  }
  const { tracer } = run.host;
  // A query handler records no span, since it has no turn that would be stored.
  if (!tracer || run.isReplaying || !run.isActive) return;
  const [copy, atMs] = [{ ...attributes }, run.activation.atMs];
  output(run, () => tracer.mark(run, copy, atMs));
}
