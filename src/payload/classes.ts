import { types } from 'node:util';
import { ambient } from '../base/ambient';
import { checkName } from '../base/limits';
import { warnIfMinified } from '../base/minified';
import { knownOptions } from '../base/option-checks';
import { show } from '../base/show';

type Class<T extends object = object> = { readonly prototype: T; readonly name: string };

/** The options of `registerClass()`. Give both `serialize` and `deserialize`, or neither. */
export type ClassOptions<T, Data> = {
  /** The name that payloads store for the class, so it must not change. Defaults to the class's own name. */
  name?: string;
} & (
  | { serialize?: undefined; deserialize?: undefined }
  | {
      /** Returns a plain object. Workflow code calls both functions, so they must be synchronous and deterministic. */
      serialize: (instance: T) => Data;
      deserialize: (data: Data) => T;
    }
);

interface Registration {
  name: string;
  /** Unset if the data was read by a process that has not registered the class. */
  Class?: Class;
  serialize(instance: object): object;
  deserialize?(data: object): object;
}

export type ClassRegistry = Map<string, Registration>;

/** This symbol and the process's registry are global, so that another copy of the package sees the same classes. */
const REGISTERED = Symbol.for('jetmesh.class');
const ofProcess = ((globalThis as Record<symbol, unknown>)[Symbol.for('jetmesh.classes')] ??=
  new Map()) as ClassRegistry;
/** The registry of each run. A run may have its own copy of a class. */
const ofRuns = new WeakMap<object, ClassRegistry>();

const checkOptions = knownOptions('registerClass()', ['name', 'serialize', 'deserialize']);
const copyFields = (instance: object): object => ({ ...instance });

/**
 * Lets a class's instances come out of payloads as instances. Call it beside the class, at the top level. By default an
 * instance's own fields are stored, and its constructor is not run again; `#private` fields need `serialize`.
 *
 * @example registerClass(Money, { serialize: (money) => ({ cents: money.cents }), deserialize: ({ cents }) => new Money(cents) });
 */
export function registerClass<T extends object, Data extends object>(
  Class: Class<T>,
  options: ClassOptions<T, Data> = {},
): void {
  if (typeof Class !== 'function' || !(Class as Class).prototype) {
    throw new TypeError(`registerClass() needs a class, but got ${show(Class)}.`);
  }
  checkOptions(options);
  const { prototype } = Class as Class;
  if (options.name === undefined && !ambient.getStore()) warnIfMinified(Class, 'class', 'give registerClass() a name');
  const name = checkName(options.name ?? (Class as Class).name, "The class's name");
  const { serialize, deserialize } = options;
  const isCustom = serialize !== undefined || deserialize !== undefined;
  if (isCustom && (typeof serialize !== 'function' || typeof deserialize !== 'function')) {
    throw new TypeError(`The class "${name}" needs both serialize and deserialize as functions, or neither.`);
  }
  if (!isCustom && [Error, Map, Set, Array, Date, RegExp].some((BuiltIn) => prototype instanceof BuiltIn)) {
    throw new TypeError(`The class "${name}" holds more than its fields. Give it serialize and deserialize.`);
  }

  const { liveRun, classes } = ambient.getStore() ?? {};
  if (liveRun && !ofRuns.has(liveRun)) ofRuns.set(liveRun, new Map());
  const registry = ownRegistry() ?? ofProcess;
  const earlier = registry.get(name)?.Class;
  // Outside a bundle, a class of the same name may replace the earlier one, because a process may load a module twice,
  // as after an edit.
  if (earlier && earlier !== Class && (liveRun || classes || earlier.name !== (Class as Class).name)) {
    throw new TypeError(`Two classes are registered as "${name}". Give one of them another name in registerClass().`);
  }
  const registration = {
    name,
    Class,
    serialize: serialize ?? copyFields,
    deserialize: deserialize ?? ((data: object) => Object.create(prototype, Object.getOwnPropertyDescriptors(data))),
  } as Registration;
  registry.set(name, registration);
  Object.defineProperty(prototype, REGISTERED, { value: registration, configurable: true });
}

/** For a run that shares the modules which another has loaded. */
export function copyClasses(fromRun: object, toRun: object): void {
  const registry = ofRuns.get(fromRun);
  if (registry) ofRuns.set(toRun, new Map(registry));
}

function ownRegistry(): ClassRegistry | undefined {
  const { liveRun, classes } = ambient.getStore() ?? {};
  return liveRun ? ofRuns.get(liveRun) : (classes as ClassRegistry | undefined);
}

/**
 * The registration of a value's exact class. A subclass does not inherit its parent's registration, because its
 * instances would be read back as instances of the parent.
 */
export function registrationOf(value: object): Registration | undefined {
  const found = (value as { [REGISTERED]?: Registration })[REGISTERED];
  return found?.Class && found.Class.prototype !== Object.getPrototypeOf(value) ? undefined : found;
}

export function toData({ name, serialize }: Registration, instance: object): object {
  const data: unknown = serialize(instance);
  const isPlain =
    typeof data === 'object' && data !== null && !Object.getPrototypeOf(Object.getPrototypeOf(data) ?? {});
  if (isPlain) return data;
  const given = types.isPromise(data) ? 'a promise' : show(data);
  throw new TypeError(`serialize of the class "${name}" must return a plain object, but returned ${given}.`);
}

/**
 * Rebuilds an instance of a registered class. A process that lacks the class, such as the CLI, gets the plain data,
 * marked so that it keeps its class name if it is stored again.
 */
export function toInstance(name: string, data: object): object {
  const known = ownRegistry()?.get(name) ?? ofProcess.get(name);
  if (known) return known.deserialize!(data);
  return Object.defineProperty(data, REGISTERED, { value: { name, serialize: copyFields } satisfies Registration });
}
