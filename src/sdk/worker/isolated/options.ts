import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Duration, toMs } from '../../../base/duration';
import { ValueError } from '../../../base/errors';
import { knownOptions, positiveInteger } from '../../../base/option-checks';
import { show } from '../../../base/show';

/** Activities that run apart from the worker's own thread, where they can be stopped and cannot block it. */
export interface IsolatedActivitiesOptions {
  /** A JavaScript or TypeScript module that exports the activities. Only the processes or threads load it. */
  path: string;
  /** Which of its activities to take. All by default. They replace those of the same name in `activities`. */
  names?: string[];
  /** `process` by default. A thread takes less memory, but native code that crashes in one ends the worker too. */
  mode?: 'process' | 'thread';
  /** The most processes or threads, each with one attempt at a time. By default one per core, and at least 4. */
  maxConcurrent?: number;
  /** How long a cancelled attempt may go on before it is stopped by force. 5 s by default. */
  cancelGraceTime?: Duration;
  /** The heap limit of each, in MiB. Node's default if unset. */
  maxHeapMb?: number;
  /** A module that exports the worker's `dataConverter`. Needed if that holds objects, which cannot be passed on. */
  dataConverterPath?: string;
}

export interface IsolationPlan extends Omit<IsolatedActivitiesOptions, 'cancelGraceTime'> {
  mode: 'process' | 'thread';
  maxConcurrent: number;
  cancelGraceMs: number;
}

const checkOptions = knownOptions('isolatedActivities', [
  'path',
  'names',
  'mode',
  'maxConcurrent',
  'cancelGraceTime',
  'maxHeapMb',
  'dataConverterPath',
]);

export function planIsolation(options: IsolatedActivitiesOptions): IsolationPlan {
  checkOptions(options);
  const { names, mode = 'process', maxHeapMb, dataConverterPath } = options;
  if (mode !== 'process' && mode !== 'thread')
    throw new ValueError(`isolatedActivities.mode must be 'process' or 'thread', but is ${show(mode)}.`);
  const isList = Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === 'string');
  if (names !== undefined && !isList)
    throw new ValueError(`isolatedActivities.names must list some activities, or be left out, but is ${show(names)}.`);
  return {
    path: absolute(options.path, 'path'),
    names,
    mode,
    maxConcurrent: positiveInteger(
      options.maxConcurrent,
      'isolatedActivities.maxConcurrent',
      Math.max(4, availableParallelism()),
    ),
    cancelGraceMs: toMs(options.cancelGraceTime ?? 5_000, 'isolatedActivities.cancelGraceTime'),
    maxHeapMb: maxHeapMb === undefined ? undefined : positiveInteger(maxHeapMb, 'isolatedActivities.maxHeapMb', 0),
    dataConverterPath: dataConverterPath === undefined ? undefined : absolute(dataConverterPath, 'dataConverterPath'),
  };
}

function absolute(path: unknown, option: string): string {
  if (typeof path === 'string' && path !== '') return path.startsWith('file:') ? fileURLToPath(path) : resolve(path);
  throw new TypeError(`isolatedActivities.${option} must be the path of a module, but is ${show(path)}.`);
}
