import * as wf from '../../../src/sdk/workflow';
import type { Dice } from '../world/dice';
import type { Action } from './actions';
import { track } from './requests';
import type { Frame, Planner } from './steps';

const TOKENS = ['token', 'another token'];
const DAY_MS = 24 * 3_600_000;

function keepFor(dice: Dice): number | undefined {
  return dice.pick([undefined, undefined, 300 * DAY_MS, 300 * DAY_MS, dice.scale(1, 3_000)]);
}

export const hookSteps = {
  /** A hook that is not disposed of stays open through the later steps, and through continue-as-new. */
  listen: {
    weight: 4,
    plan: ({ dice }: Planner) => ({
      token: dice.pick(TOKENS),
      timeouts: Array.from({ length: dice.between(0, 3) }, () => dice.scale(1, 4_000)),
      disposes: dice.chance(0.4),
    }),
    async run({ token, timeouts, disposes }: { token: string; timeouts: number[]; disposes: boolean }) {
      const hook = wf.createHook({ token });
      for (const timeout of timeouts) await hook.receive(timeout);
      if (disposes) hook.dispose();
    },
  },

  waitFor: {
    weight: 2,
    plan: ({ dice }: Planner) => ({
      token: dice.pick(TOKENS),
      timeout: dice.scale(1, 4_000),
      role: dice.maybe(0.3, 'r'),
    }),
    run: ({ token, timeout, role }: { token: string; timeout: number; role?: string }) =>
      role ? wf.escalate({ token, timeout, role }) : wf.waitFor(token, timeout),
  },

  resumeHook: {
    weight: 2,
    plan: ({ dice }: Planner) => ({
      token: dice.pick(TOKENS),
      keeps: Array.from({ length: dice.between(1, 3) }, () => keepFor(dice) ?? 0),
      waits: dice.chance(0.5),
    }),
    async run({ token, keeps, waits }: { token: string; keeps: number[]; waits: boolean }, frame: Frame) {
      const label = (): string => `${wf.workflowInfo().runId}/${++frame.notesSent}`;
      const sent = Promise.allSettled(keeps.map((keepFor) => wf.resumeHook(token, { label: label() }, { keepFor })));
      if (waits) await sent;
    },
  },
};

/** None waits for the one before. Those with an id are sent again, as by a caller who is unsure of the first try. */
export const resume: Action = {
  weight: 5,
  perform(world, { process: sender, client }) {
    const { dice } = world;
    const token = dice.pick(TOKENS);
    const send = () => {
      const [keepForMs, retryAfterMs] = [keepFor(dice), dice.maybe(0.4, dice.scale(1, 3_000))];
      const padding = dice.chance(0.05) ? 'h'.repeat(24_000) : '';
      const asked = {
        kind: 'resume',
        workflowId: token,
        sender,
        keepUntilMs: keepForMs && world.time.now() + keepForMs,
      };
      return track(world, asked, async (label) => {
        const options = { keepFor: keepForMs, id: retryAfterMs ? label : undefined };
        await client.hooks.resume(token, { label, padding }, options);
        if (!retryAfterMs) return;
        await world.sleep(retryAfterMs);
        await client.hooks.resume(token, { label, padding }, options).catch((error: Error) => {
          if (error.name !== 'ServiceError') throw new Error(`A retry of what was acknowledged met ${error}`);
        });
      });
    };
    return Promise.all(Array.from({ length: dice.between(1, 3) }, send));
  },
};
