import type { UserMessage } from '../../storage/user-stream';
import type { Progress } from './records';
import { nextGroupSize } from './rules';
import type { Gathering } from './spec';

const MAX_MESSAGES = 5_000;
const MAX_BYTES = 16 * 2 ** 20;
/** How many of one id's requests are planned at a time. */
const REQUESTS_IN_A_ROW = 64;

export interface HeldMessage extends UserMessage {
  atMs: number;
  bytes: number;
  /** When this node read it, in monotonic time. */
  readAt: number;
}

/** A request to be. Once it is stored in the progress record, its messages and its time never change. */
export interface Planned {
  /** Names the request, even if the stream has removed some of its messages. */
  sequences: number[];
  messages: HeldMessage[];
  plannedAtMs: number;
  /** Set once it may have been sent, by this node or another. */
  isBegun: boolean;
}

/** The messages that a trigger has read and not yet dealt with, by workflow id. It does no I/O. */
export class Backlog {
  private readonly waiting = new Map<string, HeldMessage[]>();
  /** An id's next requests are planned only when these are done, which keeps their order. */
  readonly sending = new Map<string, Planned[]>();
  private count = 0;
  private bytes = 0;

  constructor(private readonly gathering: Gathering) {}

  /** How many more messages may be read. */
  get room(): number {
    return this.bytes >= MAX_BYTES ? 0 : Math.max(0, MAX_MESSAGES - this.count);
  }

  add(workflowId: string, message: HeldMessage): void {
    if (!this.waiting.get(workflowId)?.push(message)) this.waiting.set(workflowId, [message]);
    this.weigh([message], 1);
  }

  /** Takes over a request that an earlier reader planned. */
  adopt(workflowId: string, planned: Planned): void {
    if (!this.sending.get(workflowId)?.push(planned)) this.sending.set(workflowId, [planned]);
    this.weigh(planned.messages, 1);
  }

  /** Plans what is due for up to `most` ids, and returns those ids. */
  plan(most: number, readToMs: number, nowMs: number): string[] {
    const { gathering, sending } = this;
    // With no room nothing more is read, so nothing more could join a group.
    if (this.room === 0) readToMs = Infinity;
    const ids: string[] = [];
    for (const [workflowId, waiting] of this.waiting) {
      if (ids.length >= most) break;
      if (sending.has(workflowId)) continue;
      const row: Planned[] = [];
      for (let size; row.length < REQUESTS_IN_A_ROW && (size = nextGroupSize(waiting, gathering, readToMs)) > 0;) {
        const messages = waiting.splice(0, size);
        if (!gathering.batchSize) this.weigh(messages.splice(0, size - 1), -1);
        row.push({ sequences: messages.map(({ sequence }) => sequence), messages, plannedAtMs: nowMs, isBegun: false });
      }
      if (waiting.length === 0) this.waiting.delete(workflowId);
      if (row.length === 0) continue;
      sending.set(workflowId, row);
      ids.push(workflowId);
    }
    return ids;
  }

  /** The id's first planned request is dealt with. */
  finishFirst(workflowId: string): void {
    const row = this.sending.get(workflowId)!;
    this.weigh(row.shift()!.messages, -1);
    if (row.length === 0) this.sending.delete(workflowId);
  }

  /** Undoes the plans that were never acted on, so that after a long pause nobody has to wonder whether they were. */
  withdraw(): void {
    for (const [workflowId, row] of this.sending) {
      const unsent = row.splice(row.findLastIndex(({ isBegun }) => isBegun) + 1).flatMap(({ messages }) => messages);
      if (unsent.length > 0) this.waiting.set(workflowId, [...unsent, ...(this.waiting.get(workflowId) ?? [])]);
      if (row.length === 0) this.sending.delete(workflowId);
    }
  }

  toRecord(): Pick<Progress, 'waiting' | 'sending'> {
    return {
      waiting: [...this.waiting.values()].flat().map(({ sequence }) => sequence),
      sending: [...this.sending.values()].flat().map(({ plannedAtMs, sequences }) => [plannedAtMs, sequences]),
    };
  }

  private weigh(messages: HeldMessage[], sign: 1 | -1): void {
    this.count += sign * messages.length;
    for (const { bytes } of messages) this.bytes += sign * bytes;
  }
}
