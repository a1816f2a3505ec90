import type { ErasureScope } from '../../access/erasure-scope';
import type { RunEvent } from '../../engine/events';
import type { RunAccess } from '../../node/driver/feature-driver';
import type { Feature } from '../../node/feature';
import { withRetries } from '../../storage/retries';
import { eventBody, eventKey, ownerOfEvent } from './event';
import { closedStream } from './stream';

const MAX_EVENT_BYTES = 2 ** 20;
const HELD_UP_MS = 5_000;

/** An event for each run that closes. It is part of the run's clean-up, which is repeated after a crash. */
export const closedRuns: Feature = {
  publishEnd: (of, events) => (of.run.hasClosedEvent ? publish(of, events.at(-1)) : undefined),
  erasure: (scope) => ({ read() {}, remove: () => eraseEvents(scope) }),
};

async function publish({ mesh, storeRetry, workflowId, run }: RunAccess, last: RunEvent | undefined): Promise<void> {
  const outcome = last?.type === 'closed' ? last.outcome : undefined;
  const body = eventBody(workflowId, run, outcome, Math.min(MAX_EVENT_BYTES, mesh.store.maxValueBytes));
  await withRetries(storeRetry, async (failures) => {
    // The process that closed the run may have heard of the setting before this one.
    if (!mesh.settings.closedRuns) await mesh.refreshSettings();
    if (!mesh.settings.closedRuns) return;
    const stream = closedStream(mesh);
    // If someone subscribes to the subject, a missing stream shows only as a timeout.
    if (failures > 0) await stream.ensure();
    // An erasure does not wait for ever for a clean-up that is held up, and nothing would remove its event.
    // A run that has expired is passed over too: its expiry was set after its event was stored.
    if (failures > 0 || mesh.clock.now() - run.closedAtMs! > HELD_UP_MS) {
      const { head } = await mesh.runs.load(workflowId);
      if (!head.unsettled?.includes(run.runId) && !(await mesh.runs.find(head, run.runId))) return;
    }
    await stream.append(eventKey(run), body, run.runId);
  });
}

/** An event can outlive its run, and its subject does not say whose it is, so each is read. */
async function eraseEvents(scope: ErasureScope): Promise<void> {
  const stream = closedStream(scope.mesh);
  const survey = await scope.ask(() => stream.survey());
  if (!survey) return;
  const log = { scan: stream.scan.bind(stream), survey: async () => ({ ...survey, epoch: '' }) };
  for await (const { value, revision } of scope.scan('closed', log, '>', scope.width)) {
    const { workflowId, runId, firstRunId } = ownerOfEvent(value) ?? {};
    if (scope.covers(workflowId, runId, firstRunId)) await scope.remove('messages', () => stream.remove(revision));
  }
}
