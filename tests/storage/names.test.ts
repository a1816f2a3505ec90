import fc from 'fast-check';
import { expect, test } from 'vitest';
import { idToken, queueToken, startKey } from '../../src/storage/names';
import { name } from '../support/arbitraries';
import { checkProperty } from '../support/property';

test.each([idToken, queueToken])('%o makes one token of a subject, which no other name has', (toToken) => {
  checkProperty(
    fc.property(name, name, (a, b) => {
      expect(toToken(a)).toMatch(/^[\w=-]{1,64}$/);
      expect(toToken(a) === toToken(b)).toBe(a === b);
      if (toToken(a) !== a) expect(toToken(toToken(a))).not.toBe(toToken(a));
    }),
  );
});

test("a task queue's part of the start subject has no wildcard, space or empty token, and reads back", () => {
  checkProperty(
    fc.property(name, (taskQueue) => {
      for (const token of startKey(taskQueue).split('.')) expect(token).toMatch(/^[^\s*>]+$/);
      expect(decodeURIComponent(startKey(taskQueue))).toBe(taskQueue);
    }),
  );
});
