// The built-ins other than `Date` that read the clock, changed to read the run's.
import { maybeCurrentRun } from '../execution/context';
import { replaceClass } from './replace-class';

type Format = Intl.DateTimeFormat;
type When = Date | number | undefined;

export function now(): number {
  const run = maybeCurrentRun();
  if (!run) return Date.now();
  return run.isInSideEffect ? run.host.clock.now() : run.activation.atMs;
}

const HostFormat = Intl.DateTimeFormat;
const orNow = (when: When): When => (when === undefined ? now() : when);
const boundFormats = new WeakMap<Format, Format['format']>();

/** A function and no class, since it may be called without `new`. */
export function DateTimeFormat(...args: unknown[]): Format {
  return Reflect.construct(HostFormat, args, new.target ?? DateTimeFormat);
}
Object.setPrototypeOf(DateTimeFormat, HostFormat);
Object.setPrototypeOf(DateTimeFormat.prototype, HostFormat.prototype);
Object.defineProperties(DateTimeFormat.prototype, {
  format: {
    configurable: true,
    get(this: Format) {
      if (!boundFormats.has(this)) {
        const format = Reflect.get(HostFormat.prototype, 'format', this);
        boundFormats.set(this, (when) => format(orNow(when)));
      }
      return boundFormats.get(this);
    },
  },
  formatToParts: {
    configurable: true,
    writable: true,
    value(this: Format, when: When) {
      return HostFormat.prototype.formatToParts.call(this, orNow(when));
    },
  },
});

/** A copy of a namespace such as `Intl`, with some members replaced. */
function withMembers(namespace: object, members: object): object {
  const changed = Object.entries(members).map(([name, value]) => [name, { value, writable: true, configurable: true }]);
  return Object.create(Object.prototype, {
    ...Object.getOwnPropertyDescriptors(namespace),
    ...Object.fromEntries(changed),
  });
}

/** Only newer versions of Node have `Temporal`. */
function workflowTemporal(Temporal: any): object {
  const instant = (): any => Temporal.Instant.fromEpochMilliseconds(Math.floor(now()));
  const zonedDateTimeISO = (zone: unknown = new HostFormat().resolvedOptions().timeZone): any =>
    instant().toZonedDateTimeISO(zone);
  const Now = withMembers(Temporal.Now, {
    instant,
    zonedDateTimeISO,
    plainDateTimeISO: (zone?: unknown) => zonedDateTimeISO(zone).toPlainDateTime(),
    plainDateISO: (zone?: unknown) => zonedDateTimeISO(zone).toPlainDate(),
    plainTimeISO: (zone?: unknown) => zonedDateTimeISO(zone).toPlainTime(),
  });
  return withMembers(Temporal, { Now });
}

function stamped(name: 'Event' | 'CustomEvent'): object {
  return replaceClass(name, (create, args) => Object.defineProperty(create(args), 'timeStamp', { value: now() }));
}

export function clockReaders(setTimeout: (callback: () => void, delayMs: number) => unknown): Record<string, unknown> {
  const { Temporal } = globalThis as { Temporal?: object };
  return {
    Intl: withMembers(Intl, { DateTimeFormat }),
    ...(Temporal && { Temporal: workflowTemporal(Temporal) }),
    Event: stamped('Event'),
    CustomEvent: stamped('CustomEvent'),
    File: replaceClass('File', (create, [parts, name, options]) =>
      create([parts, name, { ...options, lastModified: options?.lastModified ?? now() }]),
    ),
    AbortSignal: replaceClass('AbortSignal', (create, args) => create(args), {
      timeout(delayMs: number): AbortSignal {
        const controller = new AbortController();
        setTimeout(() => controller.abort(new DOMException('The signal has timed out.', 'TimeoutError')), delayMs);
        return controller.signal;
      },
    }),
    PerformanceMark: undefined,
    PerformanceObserver: undefined,
  };
}
