import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Anchor } from '../../src/node/driver/reminder';
import { checkAsyncProperty } from './property';

const delivery = fc.record({ pick: fc.nat(), isNew: fc.boolean(), seemsExclusive: fc.boolean() });
const turns = fc.array(
  fc.record({ node: fc.nat(1), deliveries: fc.array(delivery, { maxLength: 3 }), isDelegated: fc.boolean() }),
  {
    minLength: 1,
  },
);

test('while work is left a letter stays in the inbox, though any copy may seem to be the only one', () =>
  checkAsyncProperty(
    fc.asyncProperty(turns, async (steps) => {
      const letters: object[] = [];
      const unacknowledged = new Set<number>();
      const post = (input: object) => void unacknowledged.add(letters.push(input));
      let tokens = 0;
      const mesh = { random: { token: () => `${++tokens}` }, inboxes: { post: async (_, { input }) => post(input) } };
      const anchors = [0, 1].map(() => new Anchor({ mesh } as never, 'id'));
      post({ kind: 'start' });
      let lastToCommit: number | undefined;

      for (const { node, deliveries, isDelegated } of steps) {
        const copies = deliveries.map(({ pick, isNew, seemsExclusive }) => {
          if (isNew) post({ kind: 'signal' });
          const revision = isNew ? letters.length : 1 + (pick % letters.length);
          const release = () => void unacknowledged.delete(revision);
          return { input: letters[revision - 1], revision, canAnchor: () => seemsExclusive, release } as never;
        });
        const parcels = copies.filter((parcel) => !anchors[node].claim(parcel));
        // Another node vouches for this one, with a letter that may be among those above.
        if (isDelegated) parcels.push({ canAnchor: () => true, release() {} } as never);
        if (lastToCommit !== node) anchors[node].distrust();
        lastToCommit = node;
        await anchors[node].secure(parcels);
        expect(unacknowledged.size).toBeGreaterThan(0);
      }
    }),
    3_000,
  ));
