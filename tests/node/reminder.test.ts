import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Reminder } from '../../src/node/driver/reminder';
import { checkAsyncProperty } from '../support/property';

const delivery = fc.record({ pick: fc.nat(), isNew: fc.boolean(), seemsExclusive: fc.boolean() });
const turns = fc.array(
  fc.record({ node: fc.nat(1), deliveries: fc.array(delivery, { maxLength: 3 }), isDelegated: fc.boolean() }),
  {
    minLength: 1,
  },
);

test('while work is left a message stays in the inbox, though any copy may seem to be the only one', () =>
  checkAsyncProperty(
    fc.asyncProperty(turns, async (steps) => {
      const messages: object[] = [];
      const unacknowledged = new Set<number>();
      const post = (input: object) => void unacknowledged.add(messages.push(input));
      let tokens = 0;
      const mesh = { random: { token: () => `${++tokens}` }, inboxes: { post: async (_, { input }) => post(input) } };
      const reminders = [0, 1].map(() => new Reminder({ mesh } as never, 'id'));
      post({ kind: 'start' });
      let lastToCommit: number | undefined;

      for (const { node, deliveries, isDelegated } of steps) {
        const copies = deliveries.map(({ pick, isNew, seemsExclusive }) => {
          if (isNew) post({ kind: 'signal' });
          const revision = isNew ? messages.length : 1 + (pick % messages.length);
          const ack = () => void unacknowledged.delete(revision);
          return { input: messages[revision - 1], revision, canRemind: () => seemsExclusive, ack } as never;
        });
        const inputs = copies.filter((pending) => !reminders[node].claim(pending));
        // Another node vouches for this one, with a message that may be among those above.
        if (isDelegated) inputs.push({ canRemind: () => true, ack() {} } as never);
        if (lastToCommit !== node) reminders[node].distrust();
        lastToCommit = node;
        await reminders[node].keep(inputs);
        expect(unacknowledged.size).toBeGreaterThan(0);
      }
    }),
    3_000,
  ));
