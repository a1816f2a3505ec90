import type { Cancel } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { namespaceToken } from '../storage/names';
import type { EndpointStats, JsonService } from './json-service';
import type { SentReport } from './records';

export const SERVICE_NAME = 'jetmesh';

/** Answers `$SRV.PING`, `INFO` and `STATS` as NATS's service API specifies, so that `nats micro ls` lists the node. */
export function answerDiscovery(
  mesh: Mesh,
  service: JsonService,
  report: () => SentReport,
  nodeId: string,
): Cancel | undefined {
  const { namespace, store, failures } = mesh;
  const named = ({ name, subject, group }: EndpointStats): object => ({
    name,
    subject: `jetmesh.${namespaceToken(namespace)}.${subject}`,
    queue_group: group,
  });

  function detailsFor(verb: string, { startedAtMs }: SentReport): object | undefined {
    const endpoints = [...service.endpoints];
    if (verb === 'PING') return {};
    if (verb === 'INFO') {
      const description = `A jetmesh node in the namespace "${namespace}"`;
      return { description, endpoints: endpoints.map((endpoint) => ({ ...named(endpoint), metadata: {} })) };
    }
    if (verb !== 'STATS') return undefined;
    return {
      started: new Date(startedAtMs).toISOString(),
      endpoints: endpoints.map((endpoint) => ({
        ...named(endpoint),
        num_requests: endpoint.requests,
        num_errors: endpoint.errors,
        last_error: endpoint.lastError,
        processing_time: Math.round(endpoint.processingMs * 1e6),
        average_processing_time: Math.round((endpoint.processingMs * 1e6) / (endpoint.requests || 1)),
      })),
    };
  }

  return store.bus.onDiscovery?.(SERVICE_NAME, nodeId, ({ subject: verb, respond }) => {
    try {
      const node = report();
      const details = detailsFor(verb, node);
      if (!details) return;
      const { version } = require('jetmesh/package.json') as { version: string };
      const { identity, state, taskQueues, roles } = node;
      const metadata = { namespace, identity, state, taskQueues: taskQueues.join(), roles: roles.join() };
      const type = `io.nats.micro.v1.${verb.toLowerCase()}_response`;
      respond(Buffer.from(JSON.stringify({ type, name: SERVICE_NAME, id: nodeId, version, metadata, ...details })));
    } catch (error) {
      failures.report('answer service discovery')(error);
    }
  });
}
