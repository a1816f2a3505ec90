import type { EventOf, RunEvent } from '../../engine/events';
import { type Converter, defaultConverter } from '../../payload/converter';
import type { Step } from './rules';
import { changeOf, latestDefinition, type Schedule } from './state';

/**
 * Reads a schedule's state from its journal, including the changes that its workflow has not seen yet. It needs no
 * worker.
 */
export async function scheduleIn(stored: RunEvent[], codecs: Converter): Promise<Schedule> {
  const lastStep = stored.findLast(({ type }) => type === 'sideEffect');
  const needed = stored.filter((event) => event.type === 'signaled' || event === lastStep);
  const [started, ...events] = await codecs.decode([stored[0], ...needed]);
  const schedule = defaultConverter.fromStored<Schedule>((started as EventOf<'started'>).spec.args[0]);
  for (const event of events) {
    if (event.type === 'signaled') {
      const change = changeOf(event.name, defaultConverter.fromStored(event.args[0]));
      if (change) schedule.changes.push(change);
    } else if (event.type === 'sideEffect' && !event.outcome.failure) {
      const { status } = defaultConverter.fromStored<Step>(event.outcome.result);
      Object.assign(schedule, { definition: latestDefinition(schedule), status, changes: [] });
    }
  }
  return schedule;
}
