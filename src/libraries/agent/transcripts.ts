import type { ModelMessage } from 'ai' with { 'resolution-mode': 'import' };
import { activityInfo, getClient } from '../../sdk/activity';
import { sizeOf } from './workflow/loop';
import { type Conversation, messagesQuery } from './workflow/protocol';

const MAX_KEPT = 1_000;
const MAX_KEPT_SIZE = 32 * 1024 * 1024;

interface Transcript {
  messages: ModelMessage[];
  size: number;
}

/**
 * Fetches conversations from their runs by query, and caches them. A conversation only grows, so only the messages that
 * the cache lacks are fetched.
 */
export class Transcripts {
  /** The least recently used comes first. */
  private readonly kept = new Map<string, Transcript>();
  private keptSize = 0;

  async read({ id, length }: Conversation): Promise<ModelMessage[]> {
    const { workflowId, runId } = activityInfo().workflowExecution;
    const handle = getClient().workflow.getHandle(workflowId, runId);
    const key = `${runId} ${id}`;
    let { messages = [], size = 0 } = this.kept.get(key) ?? {};
    while (messages.length < length) {
      const page = await handle.query<ModelMessage[], [number, number]>(messagesQuery(id), messages.length, length);
      if (page.length === 0) throw new Error(`The run has only ${messages.length} of the ${length} messages expected.`);
      messages = messages.concat(page);
      size += sizeOf(page);
    }
    this.keep(key, { messages, size });
    return messages.slice(0, length);
  }

  private keep(key: string, transcript: Transcript): void {
    this.forget(key);
    this.kept.set(key, transcript);
    this.keptSize += transcript.size;
    for (const oldest of this.kept.keys()) {
      if (this.kept.size <= MAX_KEPT && this.keptSize <= MAX_KEPT_SIZE) return;
      this.forget(oldest);
    }
  }

  private forget(key: string): void {
    this.keptSize -= this.kept.get(key)?.size ?? 0;
    this.kept.delete(key);
  }
}
