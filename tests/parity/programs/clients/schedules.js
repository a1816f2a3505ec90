// Schedules. None of them comes due by itself.
import { ServiceError } from 'jetmesh/client';
import { failureOf, pick } from '../outcomes.js';
import { collect, eventually } from './tools.js';

function create({ client, id, taskQueue }, more = {}) {
  const action = { type: 'startWorkflow', workflowType: 'echo', taskQueue, args: ['due'], ...more.action };
  return client.schedule.create({ scheduleId: id, spec: { calendars: [{ year: 2099, hour: 9 }] }, ...more, action });
}

const describing = (read, more) => async (given) => read(await (await create(given, more)).describe());

export const scheduleDefaults = describing(({ policies, state }) => [policies, pick(state, 'paused remainingActions')]);
export const scheduleAction = describing(({ action }) => pick(action, 'type workflowType args memo'), {
  action: { memo: { a: 1 } },
});
export const scheduleUnsetFields = describing(({ memo, action }) => ({
  memo,
  actionMemo: action.memo,
  priority: action.priority,
}));
export const scheduleNextTimes = describing(({ info }) => info.nextActionTimes.slice(0, 2));
export const scheduleCalendar = describing(({ spec }) => pick(spec.calendars[0], 'second hour year'));
export const scheduleInterval = describing(({ spec }) => spec.intervals, {
  spec: { intervals: [{ every: '2 days', offset: '1 hour' }] },
  state: { paused: true },
});
export const unknownScheduleOptions = describing(({ action }) => action.workflowType, {
  owner: 'billing',
  policies: { owner: 'billing' },
  action: { cronSchedule: '* * * * *' },
});
export const scheduleIdInUse = (given) => create(given).then(() => create(given));
export const scheduleAbsent = ({ client, id }) => client.schedule.getHandle(id).describe();

export async function scheduleIsPaused(given) {
  const handle = await create(given);
  await handle.pause('holiday');
  return pick(
    (
      await eventually(
        () => handle.describe(),
        ({ state }) => state.paused,
      )
    ).state,
    'paused note',
  );
}

export async function descriptionAsUpdate(given) {
  const handle = await create(given);
  await handle.update((previous) => ({
    ...previous,
    owner: 'billing',
    state: { ...previous.state, note: 'changed', by: 'me' },
  }));
  return (
    await eventually(
      () => handle.describe(),
      ({ state }) => state.note === 'changed',
    )
  ).action.args;
}

export async function descriptionAsNewSchedule(given) {
  const description = await (await create(given)).describe();
  const copy = await given.client.schedule.create({ ...description, scheduleId: `${given.id}-copy` });
  return (await copy.describe()).action.args;
}

export async function scheduleIsTriggered(given) {
  const handle = await create(given);
  await handle.trigger();
  const { info } = await eventually(
    () => handle.describe(),
    (description) => description.info.recentActions.length > 0,
  );
  return given.client.workflow.getHandle(info.recentActions[0].action.workflow.workflowId).result();
}

export async function scheduleIsDeleted(given) {
  const handle = await create(given);
  await handle.delete();
  return eventually(
    () => failureOf(handle.describe()),
    ({ name }) => name,
  );
}

export async function schedulesByQuery(given) {
  const { client, id } = given;
  for (const size of [1, 2, 3]) {
    const searchAttributes = { Team: [id], Size: [size] };
    await create(given, { scheduleId: `${id}-${size}`, searchAttributes, state: { paused: size === 1 } });
  }
  const sizes = async (condition) => {
    const found = await collect(client.schedule.list({ query: `Team = '${id}' AND ${condition}` }));
    return found.map(({ scheduleId }) => scheduleId.at(-1)).sort();
  };
  await eventually(
    () => sizes('Size > 0'),
    ({ length }) => length === 3,
  );
  return [
    await sizes('Size >= 2'),
    await sizes('Size != 2'),
    await eventually(
      () => sizes('TemporalSchedulePaused = true'),
      ({ length }) => length,
    ),
  ];
}

export const badScheduleQuery = ({ client }) =>
  collect(client.schedule.list({ query: 'Size = = 1' })).catch((error) => error instanceof ServiceError);
