import { brand } from '../../base/brand';
import type { RunSpec } from '../../engine/events';

/** Ends the run and begins the next when it escapes the workflow function. A `catch` must throw it on. */
export class ContinueAsNew extends Error {
  /** @internal */
  readonly next: RunSpec;

  /** @internal */
  constructor(next: RunSpec) {
    super('Workflow continued as new');
    this.next = next;
  }
}
brand(ContinueAsNew, 'ContinueAsNew');
