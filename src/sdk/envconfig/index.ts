// Connection settings from variables and a TOML file. It follows the interface of Temporal's `@temporalio/envconfig`.
import type { ConnectionOptions } from '../../access/connection';
import { ValueError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { messageOf } from '../../base/show';
import { readSwitch } from '../../base/switches';
import { noteSource } from '../../payload/source-files';
import { readTextFile } from '../../payload/text-file';
import { type ConfigDataSource, type Profile, readProfile } from './profile';
import { applyVariables, variable } from './variables';

export type { ConfigDataSource };

/** Where `loadClientConnectConfig()` looks. */
export interface LoadClientProfileOptions {
  /** By default `JETMESH_PROFILE`, `TEMPORAL_PROFILE`, or else `default`. */
  profile?: string;
  /** By default the file at `JETMESH_CONFIG_FILE`, at `TEMPORAL_CONFIG_FILE`, or where Temporal's tools keep it. */
  configSource?: ConfigDataSource;
  /** Reads no file. */
  disableFile?: boolean;
  /** Takes no connection setting from variables. */
  disableEnv?: boolean;
  /** Read in place of `process.env`. */
  overrideEnvVars?: Record<string, string>;
  /** Has no meaning here: an unknown key in the chosen profile is always refused. */
  configFileStrict?: boolean;
}

/** What `loadClientConnectConfig()` found. */
export interface ClientConnectConfig {
  /** For `Connection.connect()` and `NativeConnection.connect()`. */
  connectionOptions: ConnectionOptions & { address?: string };
  namespace?: string;
}

const checkOptions = lenientOptions('loadClientConnectConfig()', [
  'profile',
  'configSource',
  'disableFile',
  'disableEnv',
  'overrideEnvVars',
  'configFileStrict',
]);

/**
 * Reads the address, namespace, login and TLS settings from variables and a TOML file. `JETMESH_*` variables win over
 * `TEMPORAL_*`, and both over the file. What is set nowhere is undefined.
 */
export function loadClientConnectConfig(options: LoadClientProfileOptions = {}): ClientConnectConfig {
  checkOptions(options);
  const { overrideEnvVars } = options;
  const disableFile = readSwitch(options.disableFile);
  const disableEnv = readSwitch(options.disableEnv);
  if (disableFile && disableEnv) throw new ValueError('disableFile and disableEnv leave nothing to read. Drop one.');
  const machine = overrideEnvVars ?? process.env;
  const env = disableEnv ? {} : machine;
  const path = variable(env, 'CONFIG_FILE');
  const source = options.configSource ?? (path === undefined ? undefined : { path });
  const stored = disableFile ? {} : readProfile(source, options.profile ?? variable(env, 'PROFILE'), machine);
  const profile = applyVariables(stored, env);

  const { address, namespace, api_key: apiKey, grpc_meta: metadata, token, user, pass, nkey, creds } = profile;
  const { domain } = profile;
  const login = Object.entries({ token, user, pass, nkey, creds, domain }).filter(([, value]) => value !== undefined);
  return {
    connectionOptions: { address, apiKey, tls: tlsOf(profile), metadata, ...Object.fromEntries(login) },
    namespace,
  };
}

function tlsOf({ tls, api_key: apiKey }: Profile): ConnectionOptions['tls'] {
  if (!tls) return apiKey === undefined ? undefined : true;
  if (tls.disabled) return false;
  if (tls.disable_host_verification) {
    throw new ValueError(
      "disable_host_verification is not supported. Set server_name to the certificate's name instead.",
    );
  }
  const [ca, crt, key] = (['server_ca_cert', 'client_cert', 'client_key'] as const).map((name) =>
    readPem(name, tls[`${name}_path`], tls[`${name}_data`]),
  );
  if (!crt !== !key) throw new ValueError('A TLS client certificate and its key go together. Set both, or neither.');
  if (!ca && !crt && !tls.server_name) return true;
  return {
    serverNameOverride: tls.server_name,
    serverRootCACertificate: ca,
    clientCertPair: crt && key && { crt, key },
  };
}

function readPem(name: string, path: string | undefined, data: string | undefined): Buffer | undefined {
  if (path && data) throw new ValueError(`The TLS settings give both ${name}_path and ${name}_data. Keep one.`);
  if (!path) return data ? Buffer.from(data) : undefined;
  try {
    return noteSource(Buffer.from(readTextFile(path)), path);
  } catch (error) {
    throw new ValueError(`The file at ${name}_path is of no use: ${messageOf(error)}.`);
  }
}
