import { homedir } from 'node:os';
import { join } from 'node:path';
import type * as Zod from 'zod';
import { ValueError } from '../../base/errors';
import { messageOf } from '../../base/show';
import { cleanText, readTextFile } from '../../payload/text-file';

/** A TOML file of profiles: its path, or its contents. */
export type ConfigDataSource = { path: string } | { data: string | Uint8Array };

/**
 * @internal A `[profile.<name>]` table, under the file's own names. It is internal because it would pull zod's types
 * into the published ones.
 */
export type Profile = Zod.infer<ReturnType<typeof profileSchema>>;

function profileSchema(z: typeof Zod.z) {
  const text = z.string().optional();
  const tls = z.strictObject({
    disabled: z.boolean().optional(),
    server_name: text,
    server_ca_cert_path: text,
    server_ca_cert_data: text,
    client_cert_path: text,
    client_cert_data: text,
    client_key_path: text,
    client_key_data: text,
    disable_host_verification: z.boolean().optional(),
  });
  return z.strictObject({
    address: text,
    namespace: text,
    api_key: text,
    token: text,
    user: text,
    pass: text,
    nkey: text,
    creds: text,
    domain: text,
    tls: tls.optional(),
    grpc_meta: z.record(z.string(), z.string()).optional(),
    // For Temporal's command line, which shares the file.
    codec: z.unknown().optional(),
  });
}

/** Where Temporal's tools keep the file. */
function defaultPath(env: NodeJS.ProcessEnv): string {
  const home = env.HOME ?? homedir();
  const folders: Partial<Record<NodeJS.Platform, string>> = {
    darwin: join(home, 'Library', 'Application Support'),
    win32: env.APPDATA,
  };
  return join(
    folders[process.platform] ?? (env.XDG_CONFIG_HOME || join(home, '.config')),
    'temporalio',
    'temporal.toml',
  );
}

/** @internal Only the default file and the default profile may be missing: a name that was given and leads nowhere is a mistake. */
export function readProfile(
  given: ConfigDataSource | undefined,
  name: string | undefined,
  env: NodeJS.ProcessEnv,
): Profile {
  const source = given ?? { path: defaultPath(env) };
  const what = 'path' in source ? `The configuration file ${source.path}` : 'The configuration';
  const profiles = parseToml(readText(source, what, given === undefined), what).profile ?? {};
  const wanted = name ?? 'default';
  if (!Object.hasOwn(profiles, wanted)) {
    if (wanted === 'default') return {};
    const names = Object.keys(profiles).join(', ') || 'none';
    throw new ValueError(
      `${what} has no profile "${wanted}". Add [profile.${wanted}], or use one that it has: ${names}.`,
    );
  }
  const { z } = require('zod') as typeof Zod;
  const parsed = profileSchema(z).safeParse(profiles[wanted]);
  if (parsed.success) return parsed.data;
  throw new ValueError(`${what} has a mistake in [profile.${wanted}]:\n${z.prettifyError(parsed.error)}`);
}

function readText(source: ConfigDataSource, what: string, isOptional: boolean): string {
  try {
    return 'path' in source ? readTextFile(source.path) : cleanText(source.data);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (isOptional && (code === 'ENOENT' || code === 'ENOTDIR')) return '';
    throw new ValueError(`${what} is of no use: ${messageOf(cause)}, or pass disableFile.`);
  }
}

function parseToml(text: string, what: string): { profile?: Record<string, unknown> } {
  if (text === '') return {};
  try {
    return (require('smol-toml') as { parse(text: string): object }).parse(text);
  } catch (error) {
    // The rest of the parser's message quotes the file, which may hold secrets.
    const { message, line } = error as Error & { line?: number };
    throw new ValueError(`${what} is not valid TOML, at line ${line}: ${message.split('\n')[0]}`);
  }
}
