import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Connection, DataConverter, SearchOptions } from '../../src/sdk/client';
import type { GlobalFlags } from './flags';
import { loadModule } from '../../src/payload/load-module';

export function connect(flags: GlobalFlags & { replicas?: number }): Promise<Connection> {
  const { Connection } = require('../../src/sdk/client') as typeof import('../../src/sdk/client');
  const { address, token, user, pass, nkey, creds, inboxPrefix, connectTimeout, replicas } = flags;
  const { domain, maxStreamBytes, placementTags } = flags;
  const details = {
    caFile: flags.tlsCa,
    certFile: flags.tlsCert,
    keyFile: flags.tlsKey,
    servername: flags.tlsServerName,
    handshakeFirst: flags.tlsFirst,
  };
  const tls = Object.values(details).some(Boolean) ? details : flags.tls;
  const login = { token, user, pass, nkey, creds, tls, inboxPrefix };
  const known = { createNamespace: flags.createNamespace, knownNamespacesDir: searchOptions(flags).cacheDir };
  return Connection.connect({
    address,
    ...login,
    ...known,
    connectTimeout,
    domain,
    replicas,
    maxStreamBytes,
    placementTags,
  });
}

export async function loadDataConverter({ dataConverter: path }: GlobalFlags): Promise<DataConverter | undefined> {
  if (path === undefined) return undefined;
  const { dataConverter } = await loadModule(path, '--data-converter');
  if (dataConverter) return dataConverter as DataConverter;
  throw new Error(`${path} must export dataConverter, as in: export const dataConverter = { payloadCodecs: [...] }`);
}

export function searchOptions({ cacheDir }: GlobalFlags): SearchOptions {
  if (cacheDir) return cacheDir === 'none' ? {} : { cacheDir };
  try {
    return { cacheDir: join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'jetmesh') };
  } catch {
    // A container's user may have no home.
    return {};
  }
}
