import { expect, test } from 'vitest';
import { MissingRecordError } from '../../src/storage/records';
import { rereadingMissing, withRetries } from '../../src/storage/retries';
import { StoreError } from '../../src/storage/store';

const clock = { after: (_: number, callback: () => void) => queueMicrotask(callback) } as never;
const missing = new MissingRecordError('missing');
const outage = new StoreError('unavailable', 'outage');
const refusal = new StoreError('refused', 'refusal');
const times = (count: number, error: Error) => Array<Error>(count).fill(error);

test.each([
  ['a record that seems missing seven times is found', times(7, missing), 'found'],
  ['one that is missing eight times is really missing', times(8, missing), 'missing'],
  ['an outage does not use up the reads', [...times(20, outage), ...times(7, missing)], 'found'],
  ['any other failure is left to the inner policy', [missing, refusal], 'refusal'],
])('%s', async (_, failures, expected) => {
  const policy = rereadingMissing(clock, async (error) => (error === outage ? undefined : Promise.reject(error)));
  const read = async (failed: number) => (failures[failed] ? Promise.reject(failures[failed]) : 'found');

  expect(await withRetries(policy, read).catch((error) => error.message)).toBe(expected);
});
