import type { Logger } from '../../base/logger';
import { Notes } from '../../doctor/report';
import { checkClocks } from '../../doctor/server-rules';
import { checkServers, serversOf } from '../../doctor/servers';
import { readStreams } from '../../doctor/streams';
import type { Mesh } from '../../storage/mesh';
import type { Log, Store } from '../../storage/store';

/** What has been logged for each connection's namespace, which several workers may share. */
const logged = new WeakMap<Store, Set<string>>();

/**
 * Logs what the doctor would say of the servers, as far as this login can see. The embedded server is left out: it is
 * one server of a fixed version, so its user would get the same warnings at every start, and could not act on them.
 */
export async function logServerWarnings(mesh: Mesh, logs: Log[], logger: Logger): Promise<void> {
  const { store } = mesh;
  const { inspector } = store;
  if (!inspector || inspector.server.isEmbedded) return;
  const notes = new Notes();
  const streams = [...(await readStreams(notes, mesh.clock, inspector, logs)).values()];
  const servers = serversOf(inspector, streams);
  await checkServers(notes, inspector, servers, streams, mesh.settings.partitions);
  checkClocks(notes, servers.clocks);

  const known = logged.get(store) ?? new Set();
  logged.set(store, known);
  for (const { check, message, remedy } of notes.findings) {
    if (!known.has(check + remedy)) logger.warn(`${message} ${remedy}`, { check });
  }
  for (const { check, remedy } of notes.findings) known.add(check + remedy);
}
