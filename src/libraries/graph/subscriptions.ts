import type { Client } from '../../sdk/client';
import { eventTopic, type JobEvent, type JobOutput } from '../../sdk/graph-jobs/job/protocol';

/** Hears a job's emits and its end. `topic` is the graph's `publishes`. */
export type JobCallback = (topic: string, output: JobOutput) => unknown;

type Stop = () => void;

/** Listens to what an app's jobs publish. */
export class Subscriptions {
  private readonly stops = { exact: new Map<string, Promise<Stop>[]>(), glob: new Map<string, Promise<Stop>[]>() };

  constructor(
    private readonly client: Client,
    private readonly appId: string,
    /** Fetches a job's output when that was too large to fit in its event. */
    private readonly fetch: (jobId: string) => Promise<JobOutput>,
  ) {}

  async add(kind: 'exact' | 'glob', topic: string, callback: JobCallback): Promise<void> {
    if (typeof topic !== 'string' || typeof callback !== 'function') {
      throw new TypeError('A subscription needs a topic and a callback.');
    }
    const pattern = eventTopic(this.appId, kind === 'glob' ? topic : `${topic}*`);
    const listening = this.client.events.subscribe<JobEvent>(pattern, async ({ message }) => {
      const { publishes, isPartial, ...output } = message;
      const { jid } = output.metadata;
      if (kind === 'exact' && topic !== publishes && topic !== `${publishes}.${jid}`) return;
      await callback(publishes, isPartial ? await this.fetch(jid) : output);
    });
    const stops = this.stops[kind];
    stops.set(topic, [...(stops.get(topic) ?? []), listening.catch(() => () => {})]);
    await listening;
  }

  async remove(kind: 'exact' | 'glob', topic: string): Promise<void> {
    const stops = this.stops[kind].get(topic) ?? [];
    this.stops[kind].delete(topic);
    for (const stop of await Promise.all(stops)) stop();
  }

  async clear(): Promise<void> {
    for (const kind of ['exact', 'glob'] as const) {
      for (const topic of this.stops[kind].keys()) await this.remove(kind, topic);
    }
  }
}
