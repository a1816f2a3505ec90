import { nameOf } from '../quorum/nodes';
import type { KnownNode, SentReport } from '../quorum/records';
import { listed, type Notes } from './report';

export function checkNodes(notes: Notes, nodes: KnownNode[]): void {
  const silent = nodes.filter(({ state }) => state === 'silent');
  if (silent.length > 0) {
    const remedy = 'If they still run, look for a blocked event loop or a lost connection. Dead ones leave the list.';
    notes.warn('nodes', `These nodes did not answer: ${listed(silent.map(nameOf))}.`, remedy);
  }
  const reports = nodes.filter((node): node is SentReport => node.state !== 'silent');
  for (const node of reports) {
    for (const { message } of node.stalls ?? []) {
      const remedy = 'Remove that cause. The node then goes on by itself.';
      notes.fault('nodes', `The node ${nameOf(node)} cannot do its work. ${message}`, remedy);
    }
  }
  const older = listed(reports.filter(({ nowMs }) => nowMs === undefined).map(nameOf));
  if (older) notes.skip(['nodes', 'clocks', 'time-zones'], `These nodes run a release that does not say: ${older}.`);

  // Only the nodes of one task queue replay each other's runs.
  const zonesByQueue = new Map<string, Map<string, string>>();
  for (const { taskQueues, roles, timeZone, identity } of reports) {
    if (timeZone === undefined || !roles.includes('workflows')) continue;
    zonesByQueue.set(taskQueues[0], (zonesByQueue.get(taskQueues[0]) ?? new Map()).set(timeZone, identity));
  }
  for (const [taskQueue, zones] of zonesByQueue) {
    if (zones.size === 1) continue;
    const examples = listed([...zones].map(([zone, identity]) => `${identity} has ${zone}`));
    const message = `The nodes of task queue "${taskQueue}" are in different time zones: ${examples}.`;
    const cost = 'Workflow code that reads local times can replay differently on each.';
    notes.warn('time-zones', `${message} ${cost}`, 'Give every node the same TZ, such as UTC.');
  }
}
