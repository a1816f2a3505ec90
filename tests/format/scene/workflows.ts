// The releases' runs replay on this code. Add to it, and change nothing that a workflow here does.
import { executeCall } from 'jetmesh/call/workflow';
import * as wf from 'jetmesh/workflow';

/** `then` while a release's data is made, and `now` once it is opened. Activities say which they ran in. */
export type Era = 'then' | 'now';

/** Outlasts the making of the data, and is over before any test opens it. */
export const SHORT_MS = 20_000;
export const LONG = '70 years';
export const STEPS = 600;
export const LARGE = 'large '.repeat(50_000);

/** One of each kind that the payload format has a tag for. */
export const VALUES = {
  numbers: [-0, 2 ** 40, 0.1, NaN, -(2n ** 70n)],
  texts: ['é😀', '\ud800', /a+/giu],
  absent: [null, undefined],
  date: new Date(86_400_000),
  binary: [Buffer.from([1]), Uint8Array.of(2), Float32Array.of(0.5)],
  collections: [new Set([1]), new Map([[{ a: 1 }, 2]]), { $t: 'no tag' }],
  error: Object.assign(new RangeError('Out of range'), { stack: 'RangeError: Out of range' }),
};

const options = { startToCloseTimeout: LONG };
const backingOff = { ...options, retry: { initialInterval: SHORT_MS } };
const call = (more: wf.ActivityOptions = {}) => wf.proxyActivities({ ...options, ...more });

function signalled<T>(): Promise<T> {
  return new Promise((resolve) => wf.setHandler(wf.defineSignal<[T]>('go'), resolve));
}

/** A recorded step before the wait shows, by its era, that it did not run again. */
const after =
  (wait: (...args: any[]) => unknown) =>
  async (...args: unknown[]) => [await call().era(), await wait(...args)];

export function workflowsOf(era: Era) {
  return {
    timer: after(() => wf.sleep(SHORT_MS).then(() => 'woke')),
    signal: after(signalled),
    condition: after(async () => {
      let sum = 0;
      wf.setHandler(wf.defineSignal<[number]>('add'), (amount) => void (sum += amount));
      return (await wf.condition(() => sum > 60, LONG)) && sum;
    }),
    update: after(async () => {
      const answer = signalled();
      wf.setHandler(wf.defineUpdate<unknown, [string]>('ask'), async (question) => [question, await answer]);
      await answer;
      return wf.condition(wf.allHandlersFinished).then(() => 'answered');
    }),
    queued: after(() => call({ taskQueue: 'Later é' }).era()),
    running: after(() => call({ allowEagerDispatch: false }).hangs()),
    eager: after(() => call().hangs()),
    backoff: after(() => call(backingOff).fails()),
    completion: after(() => call().completesLater()),
    local: after(() => wf.proxyLocalActivities(options).hangs()),
    localBackoff: after(() => wf.proxyLocalActivities(backingOff).fails()),
    throttled: after(() => call().held()),
    parent: after(() => wf.executeChild('signal', { workflowId: 'child' })),
    hook: after(async () => {
      const hook = wf.createHook({ token: 'a.token *' });
      return [await hook, await hook];
    }),
    webhook: after(async () => {
      const request = await wf.createWebhook({ respondWith: { status: 201 } });
      return request.text();
    }),
    escalation: after(() => wf.escalate({ role: 'ops', metadata: { cents: 5 }, timeout: LONG })),
    paused: after(() => {
      if (era === 'then') throw new Error('A bug');
      return 'mended';
    }),
    /** Each turn seals a segment, and there are more than one list names. */
    async sealed() {
      let total = 0;
      for (let turn = 0; turn < 40; turn++) total += await call().lengthOf('x'.repeat(7_000));
      return [total, await signalled()];
    },
    large: async (text: string) => [text, await call({ taskQueue: 'Later é' }).lengthOf(text)],
    echo: async (value: unknown) => value,
    keeps: async (value: unknown) => signalled().then(() => value),
    async entity() {
      wf.entity().merge({ owner: 'Ada' });
      wf.publishResult('opened');
      await wf.condition(() => wf.entity().get('balance') === 15);
      wf.entity().set('doubled', await wf.executeThread('doubled'));
    },
    doubled: async () => 2 * Number(wf.entity().get('balance')),
    async stream() {
      await wf.getStream().write('first');
      await call().writes();
      await signalled();
      await call().writes();
    },
    gaveUp: () => call({ retry: { maximumAttempts: 1 } }).fails(),
    caller: after(() => executeCall('account', ['Ada'], { id: 'ada', ttl: LONG })),
    /** What it draws at random before the wait must be the same in a replay. */
    async tour(round = 1) {
      if (round === 1) return wf.continueAsNew(2);
      const drawn = `${wf.uuid4()} ${wf.random()} ${wf.now()}`;
      const recorded = await call().same(drawn);
      const effect = wf.sideEffect(() => era);
      const isPatched = wf.patched('tour');
      wf.upsertMemo({ round });
      wf.upsertSearchAttributes({ Colour: ['red'] });
      const winner = await Promise.race([call().era(), wf.sleep(LONG)]);
      await wf.CancellationScope.withTimeout(1, () => wf.sleep(LONG)).catch(() => {});
      await wf.withSession(() => call().era());
      const child = await wf.startChild('signal', { workflowId: 'signalled child' });
      await wf.getExternalWorkflowHandle(child.workflowId).signal('go', 'from its parent');
      const outcome = await child.result();
      await signalled();
      return [recorded === drawn, effect, isPatched, winner, outcome];
    },
    longBackoff: after(() => call({ retry: { initialInterval: LONG, maximumInterval: LONG } }).fails()),
    polled: after(() => call({ taskQueue: 'polled' }).era()),
    /** Its segments are sealed from many small commits, of eager and local steps in turn. */
    async long() {
      let total = 0;
      for (let step = 0; step < STEPS; step++)
        total += await (step % 2 ? call() : wf.proxyLocalActivities(options)).same(step);
      return [total, await signalled()];
    },
    /** A run of format 1 sees no `code`. */
    async caused() {
      const { cause } = await call()
        .refuses()
        .catch((error) => error);
      await signalled();
      return [cause.code, cause.cause.message];
    },
  };
}
