import { beforeWrite } from './barriers';
import { addGuard } from './guards';
import { recording } from './recording';

type Apply = (original: (...args: unknown[]) => unknown, self: unknown, args: any[]) => unknown;

/** An interceptor is later given these options, and may change them. */
const keepOptions: Apply = (original, self, args) => {
  recording.current?.keep(...args);
  return Reflect.apply(original, self, args);
};

/** The functions of the workflow API that change or keep what they are given, and work while a module loads. */
const GUARDS: Record<string, Apply> = {
  proxyActivities: keepOptions,
  proxyLocalActivities: keepOptions,
  makeContinueAsNewFunc: keepOptions,
  setWorkflowOptions(original, self, args) {
    beforeWrite(args[1]);
    return Reflect.apply(original, self, args);
  },
  // Each run gets the classes that were registered in its snapshot.
  registerClass(original, self, args) {
    const register = (): unknown => keepOptions(original, self, args);
    beforeWrite(args[0]?.prototype);
    return recording.current ? recording.current.leniently(register) : register();
  },
};

/** A copy of one of jetmesh's entries, with guards in place of those functions. */
export function withGuards(module: unknown): unknown {
  const exported = module as Record<string, (...args: unknown[]) => unknown>;
  const names = Object.keys(GUARDS).filter((name) => name in exported);
  if (names.length === 0) return module;
  const descriptors: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(exported);
  for (const name of names) {
    descriptors[name] = { value: addGuard(exported[name], { apply: GUARDS[name] }), enumerable: true };
  }
  return Object.defineProperties({}, descriptors);
}
