import { ValueError } from '../../base/errors';
import { show } from '../../base/show';

/** Whether and where a process serves its metrics. They are off by default. */
export interface MetricsOptions {
  /**
   * Turns metrics on. With a `bindAddress` such as `'0.0.0.0:9464'` they are served there, at `/metrics`, with no
   * login. Without one, serve `Runtime.instance().scrape()` yourself. Temporal's other settings have no meaning here.
   */
  prometheus?: { bindAddress?: string; [other: string]: unknown };
  /** Labels for every metric. */
  globalTags?: Record<string, string>;
  [other: string]: unknown;
}

/** The `Runtime`'s settings for metrics. */
export interface TelemetryOptions {
  metrics?: MetricsOptions;
  /** The rest has no meaning here: there is no native core to configure. */
  [other: string]: unknown;
}

export function parseBindAddress(address: unknown): { host: string; port: number } {
  const [, v6, host = v6, port] = /^(?:\[([\da-f:.]+)\]|([^\s:/]+)):(\d{1,5})$/i.exec(String(address)) ?? [];
  if (host !== undefined && Number(port) <= 65_535) return { host, port: Number(port) };
  throw new ValueError(`bindAddress must be a host and a port, such as '127.0.0.1:9464', but is ${show(address)}.`);
}

export function checkTags(tags: Record<string, string>): Record<string, string> {
  for (const [name, value] of Object.entries(tags)) {
    if (/^(?!__|le$)[a-z_]\w*$/i.test(name) && typeof value === 'string') continue;
    throw new ValueError(`globalTags must map label names (a-z, 0-9 and _) to strings, but has ${show(name)}.`);
  }
  return tags;
}
