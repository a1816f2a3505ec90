import type { Entry } from '../store';
import { systemClock } from '../system';
import type { UserMessage, UserStream, UserStreamFacts } from '../user-stream';
import { headersOf, type StoredMessage } from './stored-message';
import { MAX_SCAN_BYTES, NatsStream, type Site } from './stream';

type MessageEntry = Entry & { message: UserMessage };

export class NatsUserStream extends NatsStream implements UserStream {
  constructor(site: Site, name: string) {
    super(site, name, '', {});
    // Nothing here writes, so the stream is never created.
    this.isCreatedByWrites = true;
  }

  async describe(): Promise<UserStreamFacts | undefined> {
    const { config, created, ts, state } = await this.info();
    if (!config) return undefined;
    const subjects = (config.subjects ?? []) as string[];
    return {
      created,
      nowMs: ts === undefined ? systemClock.now() : Date.parse(ts),
      retention: String(config.retention),
      subjects: config.mirror || config.sources || config.subject_transform ? undefined : subjects,
      isInternal: /^(KV_)?jetmesh_/.test(this.name) && !/^jetmesh\.[^.]+\.closed\.>$/.test(subjects[0]),
      firstSequence: state.first_seq,
      lastSequence: state.last_seq,
    };
  }

  async readAfter(
    subject: string,
    sequence: number,
    limit: number,
  ): Promise<{ messages: UserMessage[]; isLast: boolean }> {
    const entries = (await this.scan(subject, sequence, limit)) as MessageEntry[];
    const bytes = entries.reduce((sum, { value }) => sum + value.length, 0);
    return {
      messages: entries.map(({ message }) => message),
      isLast: entries.length < limit && bytes < MAX_SCAN_BYTES,
    };
  }

  async readAt(sequence: number): Promise<UserMessage | undefined> {
    return sequence > 0 ? ((await this.get({ seq: sequence })) as MessageEntry | undefined)?.message : undefined;
  }

  protected override toEntry(stored: StoredMessage): MessageEntry {
    const entry = super.toEntry(stored);
    const { seq: sequence, subject, time } = stored;
    return { ...entry, message: { sequence, subject, time, headers: headersOf(stored), body: entry.value } };
  }
}
