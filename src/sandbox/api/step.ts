import { ValueError } from '../../base/errors';
import { messageOf } from '../../base/show';
import {
  type ActivityOptions,
  STEP_VERSION,
  refuseUnknownActivityOptions,
} from '../../engine/options/activity-options';
import { ActivityFailure } from '../../model/failures';
import { registrationOf } from '../../payload/classes';
import { currentRun } from '../execution/context';
import { scheduleActivity } from './activities';

export const STEP_TIMEOUT = '1 minute';
export const STEP_ATTEMPTS = 3;

interface StepFunction {
  options?: ActivityOptions;
  maxRetries?: number;
}

/**
 * The bundler replaces a `"use step"` function's body with a call of this. Stored bundles call it, so its parameters
 * are fixed. A step reads as a plain call, so it throws its own failure and not an `ActivityFailure`.
 */
export async function callStep(
  name: string,
  step: StepFunction | undefined,
  args: unknown[],
  ...instance: [] | [object | undefined]
): Promise<unknown> {
  const { version } = currentRun(`The step "${name}"`).host;
  if (instance.length > 0 && !(instance[0] && registrationOf(instance[0]))) {
    throw new TypeError(`The step "${name}" is a method. Call it on an instance of a class given to registerClass().`);
  }
  const { options = {}, maxRetries = STEP_ATTEMPTS - 1 } = step ?? {};
  let result: Promise<unknown>;
  try {
    refuseUnknownActivityOptions(options);
    // No attempts would mean no limit.
    if (maxRetries === -1 && typeof options.retry?.maximumAttempts !== 'number')
      throw new ValueError('maxRetries must be 0 or more, but is -1. For no limit, give Infinity.');
    result = scheduleActivity(name, [...instance, ...args], {
      startToCloseTimeout: options.scheduleToCloseTimeout ? undefined : STEP_TIMEOUT,
      ...options,
      retry: withAttempts(options.retry, maxRetries + 1),
      [STEP_VERSION]: version,
    });
  } catch (error) {
    throw new TypeError(`In the options of the step "${name}": ${messageOf(error)}`, { cause: error });
  }
  return result.catch((error: unknown) => {
    throw (error instanceof ActivityFailure && error.cause) || error;
  });
}

/**
 * Gives a retry policy a default number of attempts. A policy that is not an object is passed on as it is, for the
 * option check to refuse.
 */
export function withAttempts(retry: ActivityOptions['retry'] = {}, attempts: number): ActivityOptions['retry'] {
  return typeof retry === 'object' ? { ...retry, maximumAttempts: retry?.maximumAttempts ?? attempts } : retry;
}
