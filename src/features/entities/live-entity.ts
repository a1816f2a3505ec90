import type { Command } from '../../engine/events';
import type { StoredChange } from '../../engine/feature-records';
import type { StoredPayload } from '../../model/values';
import { dataOf } from '../../payload/metadata';
import { toPayload } from '../../payload/stored';
import type { LiveRun } from '../../sandbox/execution/live-run';
import { loadChange, loadJson, storeChange, storeJson } from './changes';
import { applyChange, checkEntitySize, type EntityChange, type JsonObject, MAX_ENTITY_BYTES } from './document';

/** The most that a level of a change's path can add to the document's JSON, beyond its own text. */
const BYTES_PER_LEVEL = 32;

/** A run's document as its code sees it. It is always the fold of the journal's changes, and so equals the head's. */
export class LiveEntity {
  document: JsonObject;
  /**
   * An upper bound of the document's size. Measuring walks the whole document, so it is done only when this bound is
   * over the limit.
   */
  private mostBytes = Infinity;
  private isUnsaved = false;
  private replayed: { commands: Command[]; next: number } | undefined;

  constructor(private readonly run: LiveRun) {
    const { entity } = run.started.spec;
    this.document = entity ? loadJson(entity.value) : {};
  }

  /** Changes nothing if it throws. */
  change(change: EntityChange): void {
    const { run } = this;
    run.checkWritable();
    const stored = storeChange(change);
    const bytes = dataOf(toPayload(stored.value));
    const after = applyChange(this.document, change);
    const mostBytes = this.mostBytes + bytes.length + BYTES_PER_LEVEL * change.path.length;
    this.mostBytes = mostBytes <= MAX_ENTITY_BYTES ? mostBytes : checkEntitySize(after);
    run.emit({ type: 'entityChanged', ...stored });

    // Edited code may give other operands on replay. The recorded change wins, since clients have already seen it.
    const recorded = this.nextRecorded();
    if (recorded && !dataOf(toPayload(recorded.value)).equals(bytes)) return this.follow(recorded);
    this.document = after;
    this.isUnsaved ||= !run.isReplaying;
  }

  /** Makes a change that is in the journal already. */
  follow(stored: StoredChange): void {
    this.document = applyChange(this.document, loadChange(stored));
    this.mostBytes = Infinity;
  }

  /** The document, if the code has changed it since the last call. */
  takeUnsaved(): StoredPayload | undefined {
    if (!this.isUnsaved) return undefined;
    this.isUnsaved = false;
    return storeJson(this.document);
  }

  private nextRecorded(): StoredChange | undefined {
    const commands = this.run.recorded;
    if (!commands) return (this.replayed = undefined);
    if (this.replayed?.commands !== commands) this.replayed = { commands, next: 0 };
    while (this.replayed.next < commands.length) {
      const command = commands[this.replayed.next++];
      if (command.type === 'entityChanged') return command;
    }
    return undefined;
  }
}

export function entityOf(run: LiveRun): LiveEntity {
  return run.part(LiveEntity);
}
