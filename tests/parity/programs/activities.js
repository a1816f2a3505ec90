import * as activity from 'jetmesh/activity';
import { ApplicationFailure } from 'jetmesh/common';

export const echo = async (value) => value;
export const countArguments = async (...args) => args.length;
export const kindOf = async (value) => Object.prototype.toString.call(value);
export const readInfo = async (names) => names.map((name) => activity.activityInfo()[name]);

export async function fail(options) {
  throw ApplicationFailure.create({ message: 'no!', ...options });
}

class CardError extends Error {}

export async function throwValue(kind) {
  throw { type: new TypeError('bad!'), own: new CardError('declined!'), text: 'text!', object: { a: 1 } }[kind];
}

export async function failWithCause() {
  throw ApplicationFailure.create({ message: 'outer!', cause: ApplicationFailure.nonRetryable('inner!', 'Inner') });
}

export async function succeedAt(wanted, options) {
  const { attempt } = activity.activityInfo();
  if (attempt < wanted) await fail({ details: [attempt], ...options });
  return attempt;
}

export async function resume() {
  const { heartbeatDetails } = activity.activityInfo();
  if (heartbeatDetails) return heartbeatDetails;
  activity.heartbeat({ page: 7 });
  return fail();
}

export async function hang(details) {
  if (details) activity.heartbeat(details);
  await activity.cancelled();
}

function ownWorkflow() {
  return activity.getClient().workflow.getHandle(activity.activityInfo().workflowExecution.workflowId);
}

/** Tells its workflow that it has begun, and ends as `ending` says once it is cancelled. */
export async function untilCancelled(ending) {
  await ownWorkflow().signal('begun');
  try {
    for (;;) {
      activity.heartbeat();
      await activity.sleep(50);
    }
  } catch (error) {
    if (ending === 'return') return activity.cancellationDetails().cancelRequested;
    if (ending === 'rethrow') throw error;
    return fail(ending);
  }
}

export async function completeLater() {
  await ownWorkflow().signal('add', activity.activityInfo().base64TaskToken);
  throw new activity.CompleteAsyncError();
}

export async function measure() {
  const counter = activity.metricMeter.createCounter('charges', 'cards', 'Cards charged');
  counter.withTags({ kind: 'visa' }).add(1);
  activity.Context.current().metricMeter.createGauge('depth').set(2);
  return [counter.name, counter.unit, counter.description, counter.kind, counter.valueType];
}
