import type { ClientCore } from '../../../access/core';
import { findRun } from '../../../access/lookup';
import { submitToOpenRun } from '../../../access/requests';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import type { EntityOperation } from '../../../engine/feature-records';
import type { RunStatus } from '../../../engine/head';
import {
  type ChangeAnswer,
  compileChange,
  loadDocument,
  loadJson,
  parsePath,
  refusingAsValue,
  storeChange,
  toJson,
} from '../changes';
import { type EntityPath, type JsonObject, valueAt } from '../document';

/** A workflow's document, with its kind and the status of its run. */
export interface EntityDescription<Document = Record<string, any>> {
  workflowId: string;
  runId: string;
  kind?: string;
  status: RunStatus;
  document: Document;
}

/**
 * Reads and changes one workflow's document, with no worker. A change takes effect exactly once, and is made as
 * `entity()` would make it. It rejects with `ValueError` if the document does not allow it, and with
 * `WorkflowNotFoundError` unless the run is open.
 */
export class EntityAccess {
  /** @internal */
  protected readonly core: ClientCore;

  /** @internal */
  constructor(core: ClientCore) {
    this.core = core;
  }

  /** The document of the id's latest run, open or closed. */
  get<Document = Record<string, any>>(workflowId: string): Promise<Document>;
  /** `null` if nothing is there. */
  get<Value = any>(workflowId: string, path: EntityPath): Promise<Value>;
  async get(workflowId: string, path?: EntityPath): Promise<unknown> {
    const keys = path === undefined ? [] : parsePath(path);
    return valueAt((await this.describe<JsonObject>(workflowId)).document, keys) ?? null;
  }

  /** The document with its kind and status, from the id's latest run unless `runId` is given. */
  async describe<Document = Record<string, any>>(
    workflowId: string,
    runId?: string,
  ): Promise<EntityDescription<Document>> {
    return this.core.callInOrder(checkName(workflowId, 'workflowId'), async (call) => {
      const { run } = await findRun(call, { workflowId, runId });
      const document = (await loadDocument(call.converter, run.entity)) as Document;
      return { workflowId, runId: run.runId, kind: run.entity?.kind, status: run.status, document };
    });
  }

  /** Replaces the whole document. */
  set(workflowId: string, document: object): Promise<void>;
  /** Replaces the value at a path, and makes the objects that lead to it. */
  set(workflowId: string, path: EntityPath, value: unknown): Promise<void>;
  async set(workflowId: string, ...args: unknown[]): Promise<void> {
    await this.change(workflowId, 'set', args);
  }

  /** Merges objects at every depth. Anything else, arrays and `null` included, replaces what was there. */
  async merge(workflowId: string, patch: object): Promise<void> {
    await this.change(workflowId, 'merge', [patch]);
  }

  /** Removes a key, or an item of an array, if it is there. */
  async delete(workflowId: string, path: EntityPath): Promise<void> {
    await this.change(workflowId, 'delete', [path]);
  }

  /** Adds an item to the end of an array. A missing one counts as empty. */
  async append(workflowId: string, path: EntityPath, item: unknown): Promise<void> {
    await this.change(workflowId, 'append', [path, item]);
  }

  /** Adds an item to the start of an array. A missing one counts as empty. */
  async prepend(workflowId: string, path: EntityPath, item: unknown): Promise<void> {
    await this.change(workflowId, 'prepend', [path, item]);
  }

  /** Takes an item out of an array. An index that it does not have changes nothing. */
  async remove(workflowId: string, path: EntityPath, index: number): Promise<void> {
    await this.change(workflowId, 'remove', [path, index]);
  }

  /** Adds `by`, which is 1 by default, and resolves to the number that this very change made. */
  async increment(workflowId: string, path: EntityPath, by?: number): Promise<number> {
    return (await this.change(workflowId, 'increment', [path, by])).scalar as number;
  }

  /** Negates a boolean, and resolves to the value that this very change made. */
  async toggle(workflowId: string, path: EntityPath): Promise<boolean> {
    return (await this.change(workflowId, 'toggle', [path])).scalar as boolean;
  }

  /** Resolves to `value` if it was written, and otherwise to what a read finds there next. */
  async setIfNotExists<Value>(workflowId: string, path: EntityPath, value: Value): Promise<Value> {
    const written = refusingAsValue(() => toJson(value));
    const { changed } = await this.change(workflowId, 'setIfNotExists', [path, written]);
    return changed ? (written as Value) : this.get<Value>(workflowId, path);
  }

  private async change(workflowId: string, op: EntityOperation, args: unknown[]): Promise<ChangeAnswer> {
    const { core } = this;
    const target = { workflowId: checkName(workflowId, 'workflowId') };
    const change = storeChange(refusingAsValue(() => compileChange(op, args)));
    const receipt = await submitToOpenRun(core, target, { kind: 'entity', change });
    const answer = loadJson<ChangeAnswer>((await core.converter.decode(receipt.answer!)).value);
    if (answer.error === undefined) return answer;
    throw new ValueError(answer.error);
  }
}
