import type { ClientCore } from '../../access/core';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { messageOf, show } from '../../base/show';
import { checkEvent, type Emitted } from '../../model/topics';
import { listenToEvents, publishEvent } from '../../storage/events';

/** Codecs and callbacks can be slower than the bus. */
const MAX_UNREAD = 10_000;
const checkOptions = knownOptions('subscribe()', ['onError']);

/** An event, as a subscriber gets it. */
export interface MeshEvent<Message = any> {
  topic: string;
  message: Message;
  /** Unset if a client published it. */
  workflowId?: string;
  runId?: string;
}

/** The options of `client.events.subscribe()`. */
export interface SubscribeOptions {
  /** Told of an event that cannot be decoded or is dropped, and of what the callback throws. A warning by default. */
  onError?: (error: unknown) => void;
}

/** Events that workflows `emit()`. They are not stored: a subscriber hears only what is sent while it is connected. */
export class EventClient {
  /** @internal */
  constructor(private readonly core: ClientCore) {}

  /** Sends an event as `emit()` does in a workflow. The message may take 256 KiB. */
  async publish(topic: string, message?: unknown): Promise<void> {
    const event = checkEvent(topic, this.core.converter.toStored(message, 'message'));
    await this.core.callInOrder(topic, async ({ mesh: { store }, converter }) => {
      if (publishEvent(store, await converter.encode(event))) return store.flush();
      throw new ValueError('The event is too large for the NATS server. Send less, or raise its max_payload.');
    });
  }

  /**
   * Calls back, one at a time and in order, with the events whose topic matches. `*` stands for any run of characters,
   * dots included. Resolves, once it is listening, to the function that stops it. Until then it keeps the process
   * alive. If the callback falls 10,000 events behind, further ones are dropped.
   */
  async subscribe<Message = any>(
    pattern: string,
    callback: (event: MeshEvent<Message>) => unknown,
    options: SubscribeOptions = {},
  ): Promise<() => void> {
    checkName(pattern, 'The pattern');
    checkOptions(options);
    if (typeof callback !== 'function') throw new TypeError(`subscribe() needs a function, but got ${show(callback)}.`);
    const { onError = (error) => process.emitWarning(`An event for ${show(pattern)} was lost: ${messageOf(error)}`) } =
      options;
    const { converter, connection } = this.core;
    const unread: Emitted[] = [];
    let isReading = false;
    let isStopped = false;
    const read = async (): Promise<void> => {
      isReading = true;
      for (let event = unread.shift(); event; event = unread.shift()) {
        try {
          const { value, ...source } = await converter.decode(event);
          if (!isStopped) await callback({ ...source, message: converter.fromStored(value) });
        } catch (error) {
          queueMicrotask(() => onError(error));
        }
      }
      isReading = false;
    };
    const take = (event: Emitted): void => {
      if (unread.length < MAX_UNREAD) unread.push(event);
      else queueMicrotask(() => onError(new Error(`The callback is ${MAX_UNREAD} events behind.`)));
      if (!isReading) void read();
    };

    return this.core.call(async ({ mesh: { store } }) => {
      const stop = listenToEvents(store, pattern, take);
      await store.flush().catch((error: unknown) => {
        stop();
        throw error;
      });
      const release = connection.backend.hold();
      return () => {
        if (isStopped) return;
        isStopped = true;
        unread.length = 0;
        stop();
        release();
      };
    });
  }
}
