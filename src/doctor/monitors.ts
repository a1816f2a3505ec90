// Reads the servers' monitoring ports, which show what no ordinary NATS login may ask for.
import { ValueError } from '../base/errors';
import { messageOf, show } from '../base/show';
import { clockLead } from '../storage/server-facts';
import type { Notes } from './report';
import { checkRoom } from './server-rules';
import type { ServerFacts } from './servers';

const TIMEOUT_MS = 5_000;

interface Varz {
  server_name: string;
  version: string;
  now: string;
  jetstream?: { config?: { max_storage: number; sync_always?: boolean }; stats?: { storage: number } };
}

export function checkMonitorUrls(urls: string[]): void {
  const isUrl = (url: unknown): boolean => typeof url === 'string' && /^https?:\/\//.test(url) && URL.canParse(url);
  if (Array.isArray(urls) && urls.every(isUrl)) return;
  throw new ValueError(`monitors must list URLs such as 'http://nats-1:8222', but is ${show(urls)}.`);
}

/** Adds each server's version and clock to `facts`. */
export async function checkMonitors(notes: Notes, urls: string[], facts: ServerFacts): Promise<void> {
  if (urls.length === 0) {
    const how = 'Name each with --monitor, as in http://nats-1:8222.';
    notes.skip(['sync'], `Only a server's monitoring port shows its sync_interval. ${how}`);
    notes.skip(['room'], `Only a server's monitoring port shows how near it is to its max_file_store. ${how}`);
  }
  await Promise.all(
    urls.map((url) =>
      checkMonitor(notes, url, facts).catch((error: Error) => {
        const reason = `${new URL(url).origin} could not be read: ${messageOf(error.cause ?? error)}`;
        notes.skip(['sync', 'room'], reason);
      }),
    ),
  );
}

async function checkMonitor(notes: Notes, url: string, facts: ServerFacts): Promise<void> {
  const get = async <T>(path: string): Promise<T> => {
    const response = await fetch(`${url.replace(/\/$/, '')}/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return (await response.json()) as T;
  };
  const askedAtMs = Date.now();
  const { server_name: name, version, now, jetstream } = await get<Varz>('varz');
  if (typeof name !== 'string' || typeof version !== 'string') throw new Error('It is no NATS monitoring port.');
  facts.versions.set(name, version);
  facts.clocks.push([`the server ${name}`, clockLead(Date.parse(now), askedAtMs, Date.now())]);

  const { config, stats } = jetstream ?? {};
  if (config && stats) checkRoom(notes, `The server ${name}`, 'max_file_store', stats.storage, config.max_storage);
  if (config && !config.sync_always) {
    const message = `The server ${name} acknowledges writes before they are on disk, so a power cut can lose them.`;
    notes.warn('sync', message, 'Set "sync_interval: always" in its jetstream block.');
  }
  // This is no fault yet: the trouble may be with another account's stream, or a replica that is catching up.
  const { error } = await get<{ error?: string }>('healthz');
  if (error) notes.warn('streams', `The server ${name} says that it is unhealthy: ${error}`, "Read the server's log.");
}
