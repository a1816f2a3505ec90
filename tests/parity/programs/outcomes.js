import { TemporalFailure } from 'jetmesh/common';

const FIELDS = ['type', 'nonRetryable', 'details', 'retryState', 'timeoutType', 'lastHeartbeatDetails', 'activityType'];

/** What programs read of an error. The message counts only if the application wrote it, which it marks with `!`. */
export function show(error) {
  if (!(error instanceof Error)) return error;
  const shown = { name: error.name };
  if (error.message.endsWith('!')) shown.message = error.message;
  for (const field of FIELDS) if (![undefined, null, ''].includes(error[field])) shown[field] = error[field];
  if (error.cause instanceof TemporalFailure) shown.cause = show(error.cause);
  return shown;
}

export async function outcomeOf(work) {
  try {
    return { result: await work() };
  } catch (error) {
    return { error: show(error) };
  }
}

export function failureOf(promise) {
  return promise.then(
    (result) => ({ result }),
    (error) => show(error),
  );
}

/** The messages of a rejection and of its causes. */
export function messagesOf(promise) {
  const chain = (error) => (error ? [error.message, ...chain(error.cause)] : []);
  return promise.then(() => [], chain);
}

export function pick(object, names) {
  return Object.fromEntries(names.split(' ').map((name) => [name, object[name]]));
}
