import { ValueError } from '../../base/errors';
import type { Profile } from './profile';

/** A variable with a later prefix overrides one with an earlier prefix. */
const PREFIXES = ['TEMPORAL_', 'JETMESH_'];
const PLAIN = ['address', 'namespace', 'api_key', 'token', 'user', 'pass', 'nkey', 'creds'] as const;
const PEMS = ['server_ca_cert', 'client_cert', 'client_key'] as const;

/** A variable by the part of its name after the prefix. An empty one counts as unset. */
export function variable(env: NodeJS.ProcessEnv, name: string): string | undefined {
  return PREFIXES.map((prefix) => env[prefix + name]).findLast(Boolean);
}

export function applyVariables(profile: Profile, env: NodeJS.ProcessEnv): Profile {
  return PREFIXES.reduce((result, prefix) => applyPrefix(result, env, prefix), profile);
}

function applyPrefix(base: Profile, env: NodeJS.ProcessEnv, prefix: string): Profile {
  const read = (name: string): string | undefined => env[prefix + name.toUpperCase()] || undefined;
  const flag = (name: string): boolean | undefined => toFlag(read(name), prefix + name);
  const profile = { ...base };
  for (const name of PLAIN) profile[name] = read(name) ?? base[name];
  // Temporal has no such setting, so a TEMPORAL_DOMAIN is there for something else.
  if (prefix === 'JETMESH_') profile.domain = read('domain') ?? base.domain;

  const isOn = flag('TLS');
  const tls: Record<string, string | boolean | undefined> = {};
  if (isOn !== undefined) tls.disabled = !isOn;
  if (read('tls_server_name')) tls.server_name = read('tls_server_name');
  const skipsCheck = flag('TLS_DISABLE_HOST_VERIFICATION');
  if (skipsCheck !== undefined) tls.disable_host_verification = skipsCheck;
  for (const pem of PEMS) {
    // Either form replaces both, or a path here would clash with data in the file.
    const forms = [`${pem}_path`, `${pem}_data`];
    if (forms.some((form) => read(`tls_${form}`))) for (const form of forms) tls[form] = read(`tls_${form}`);
  }
  if (Object.keys(tls).length > 0) profile.tls = { ...base.tls, ...tls };

  const metaPrefix = `${prefix}GRPC_META_`;
  for (const [name, value] of Object.entries(env)) {
    if (!name.startsWith(metaPrefix) || !value) continue;
    profile.grpc_meta = {
      ...profile.grpc_meta,
      [name.slice(metaPrefix.length).toLowerCase().replaceAll('_', '-')]: value,
    };
  }
  return profile;
}

function toFlag(value: string | undefined, name: string): boolean | undefined {
  if (value === undefined) return undefined;
  if (/^(true|t|1|yes|on)$/i.test(value)) return true;
  if (/^(false|f|0|no|off)$/i.test(value)) return false;
  throw new ValueError(`${name} must be true or false, but is "${value}".`);
}
