import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { ambient } from '../../../base/ambient';
import { messageOf } from '../../../base/show';
import type { ClassRegistry } from '../../../payload/classes';
import { flatten } from '../../../payload/flatten';
import { revive } from '../../../payload/revive';
import { stackMapper } from '../stack-mapper';
import { ADD_STEP } from './sides';
import { LOAD_PACKAGE } from './step-bundle';

export type Steps = Map<string, (...args: unknown[]) => unknown>;

/**
 * Begins the last line but one of a bundle that has steps. That line holds their code, so that it is stored with the
 * bundle.
 */
export const STEPS_LINE = '//# jetmeshSteps=';
const MAX_CAUSES = 32;
const loaded = new WeakSet<object>();

export function stepsLine(script: string | undefined): string {
  return script === undefined ? '' : `${STEPS_LINE}${Buffer.from(script).toString('base64')}\n`;
}

export function isStep(activity: object): boolean {
  return loaded.has(activity);
}

/** Evaluates the steps of a bundle, with all that their files do as they load. */
export async function loadSteps(bundle: string): Promise<Steps> {
  const steps: Steps = new Map();
  const line = bundle.trimEnd().split('\n').at(-2);
  if (!line?.startsWith(STEPS_LINE)) return steps;
  const script = Buffer.from(line.slice(STEPS_LINE.length), 'base64').toString();
  const filename = `jetmesh-steps-${createHash('sha256').update(script).digest('hex').slice(0, 12)}.js`;
  const mapStack = stackMapper(script, filename);
  const classes: ClassRegistry = new Map();

  const add = (name: string, fn: (...args: unknown[]) => unknown): void => {
    const call = async (args: unknown[]): Promise<unknown> => {
      try {
        // The worker decoded the arguments without this bundle's classes, so they are revived again with those.
        return await fn(...(classes.size > 0 ? (revive(flatten(args, 'args')) as unknown[]) : args));
      } catch (error) {
        throw withOwnPlaces(error, mapStack);
      }
    };
    const step = (...args: unknown[]): unknown => ambient.run({ ...ambient.getStore(), classes }, call, args);
    loaded.add(step);
    steps.set(name, step);
  };
  try {
    const evaluate = compileFunction(
      `return async function () { "use strict";\n${script}\n};`,
      [ADD_STEP, LOAD_PACKAGE, 'require'],
      { filename, lineOffset: -1 },
    )(add, loadPackage, createRequire(here())) as () => Promise<void>;
    await ambient.run({ classes }, evaluate);
  } catch (error) {
    throw new Error(`The code of the steps throws as it loads: ${messageOf(error)}`, {
      cause: withOwnPlaces(error, mapStack),
    });
  }
  return steps;
}

function withOwnPlaces(thrown: unknown, mapStack: (stack: string) => string): unknown {
  let error = thrown as Error | undefined;
  for (let depth = 0; typeof error?.stack === 'string' && depth < MAX_CAUSES; depth++) {
    Reflect.set(error, 'stack', mapStack(error.stack));
    error = error.cause as Error | undefined;
  }
  return thrown;
}

function here(): string {
  return join(process.cwd(), 'steps.js');
}

/**
 * Loads a package that a step imports. The bundle may have been made on another machine, where the importer had another
 * path, so the working directory is tried too.
 */
function loadPackage(name: string, importer: string): unknown {
  for (const from of /^jetmesh(\/|$)/.test(name) ? [importer, here(), __filename] : [importer, here()]) {
    const requireThere = createRequire(from);
    try {
      requireThere.resolve(name);
    } catch {
      continue;
    }
    return requireThere(name);
  }
  throw new Error(`${importer} imports "${name}", which this node does not have. Install it in ${process.cwd()}.`);
}
