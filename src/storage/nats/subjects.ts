/** What comes before the path of a JetStream API call. */
export function apiPrefix(domain: string | null | undefined): string {
  return domain ? `$JS.${domain}.API.` : '$JS.API.';
}

/**
 * The subject by which a domain's JetStream is reached. Its API and its buckets do not cross a leaf node's connection
 * under their usual subjects, whereas all other subjects do.
 */
export function inDomain(subject: string, domain: string | null | undefined): string {
  if (!domain) return subject;
  if (subject.startsWith('$KV.')) return apiPrefix(domain) + subject;
  return subject.startsWith('$JS.API.') ? apiPrefix(domain) + subject.slice('$JS.API.'.length) : subject;
}

export const DOMAIN_RULE =
  "Use the name in the server's jetstream { domain } setting, without dots, spaces or wildcards.";

export function isDomain(name: unknown): boolean {
  return typeof name === 'string' && /^[^\s\p{Cc}.*>]{1,255}$/u.test(name);
}

export const DISCOVERY_PREFIX = '$SRV.';

/** Where questions of NATS's service discovery come: to all services, to one service, and to one of its instances. */
export function discoverySubjects(service: string, id: string): string[] {
  return ['*', `*.${service}`, `*.${service}.${id}`].map((rest) => DISCOVERY_PREFIX + rest);
}
