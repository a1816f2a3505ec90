import { expect, test } from 'vitest';
import { exclusively } from '../../src/sandbox/execution/exclusive';
import { systemClock } from '../../src/storage/system';

test.each([1, 2, 150])('of %i jobs, each runs alone and hears only its own rejection', async (count) => {
  const host = { clock: systemClock };
  const listeners = process.listeners('unhandledRejection');
  const trace: string[] = [];
  const job = async (id: number) => {
    setImmediate(() => trace.push('other code'));
    await new Promise<void>((settle) =>
      exclusively(host, {
        async begin() {
          trace.push(`begin ${id}`);
          await Promise.resolve();
          await new Promise((resolve) => process.nextTick(resolve));
          throw id;
        },
        onUnhandled: (reason) => trace.push(`${id} hears ${reason}`),
        end: () => trace.push(`end ${id}`),
        settle,
      }),
    );
    trace.push('other code');
  };

  const ids = Array.from({ length: count }, (_, id) => id);
  await Promise.all(ids.map(job));
  for (const id of ids) expect(trace.join()).toContain(`begin ${id},${id} hears ${id},end ${id}`);
  expect(process.listeners('unhandledRejection')).toEqual(listeners);
});
