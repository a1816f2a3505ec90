import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const cwd = fileURLToPath(new URL('../..', import.meta.url));
const node = (...args: string[]) => promisify(execFile)(process.execPath, args, { cwd, timeout: 50_000 });

const trip = (verb: string, city: string) =>
  ['flight to', 'hotel in', 'car in'].map((item) => `${verb} ${item} ${city}`);

const OUTPUTS: Record<string, string[] | RegExp> = {
  saga: [
    ...trip('Booked', 'Lisbon'),
    'The trip to Lisbon is booked',
    ...trip('Booked', 'Oslo').slice(0, 2),
    ...trip('Released', 'Oslo').reverse(),
    'The trip to Oslo is off: No car in Oslo is left',
  ],
  approval: [
    'Refused the lead: Over 1000 needs a director',
    "Recorded the director's decision",
    'The expense is approved',
  ],
  batch: [
    'Attempt 1 starts at row 1',
    'Attempt 2 starts at row 401',
    'Attempt 3 starts at row 801',
    'The sum is 500500',
  ],
  'file-session': /^(east|west): download\n\1: sort\n\1: upload\n\1: remove\nUploaded: apple fig pear\n$/,
  encryption: [
    'With both keys: card ending in 4242',
    'With the old key: PayloadConverterError',
    'With no key: ValueError',
  ],
  directives: ['Charged 50 at attempt 2', 'Shipped 2 items', "Declined: 500 is over the card's limit"],
  flow: ['Flow "checkout" failed at "ship": The courier does not answer', 'Sent parcel-17, after 1 charge of 65'],
  'flow-server': [
    'Welcomed a@example.com',
    '201 {"accountId":1}',
    '409 {"error":"Already signed up"}',
    '422 {"error":"That domain takes no mail","step":"verify"}',
  ],
  graph: ['Found Emma', 'Found Middlemarch', 'From aisles 4 and 11, collected by card 42'],
  hooks: ['The provider heard: 200 Thank you', 'Billing sees: Paid 98 of 100', 'Shipped, and the rest waived'],
  call: [
    'Rates: 1.1 1.1 1.1, from 1 lookup',
    'After a flush: 2 lookups',
    'Welcomed a@example.com',
    'Welcomed b@example.com',
    'On the pro plan: a',
    'Stopped the cron: true',
  ],
  streams: [
    'Starting',
    'Row 1, from attempt 1',
    'The reader leaves, and comes back',
    'Row 2, from attempt 1',
    'Row 3, from attempt 2',
    'Row 4, from attempt 2',
    'Done',
  ],
  agent: [
    'Let me look that up.',
    '  {"orderId":"17","cents":4200,"status":"lost"}',
    'It was lost, so I will refund it.',
    '  Finance approves 4200 cents',
    '  "Refunded 4200 cents"',
    'Your refund is on its way.',
  ],
  subscription: [...[1, 2, 3, 4].map((month) => `Charged c-7 for month ${month}`), 'Unsubscribed in month 4'],
};

test.each(Object.entries(OUTPUTS))('the %s example runs and exits', async (name, expected) => {
  const { stdout } = await node('--import', 'tsx', `examples/${name}/main.ts`);
  if (expected instanceof RegExp) expect(stdout).toMatch(expected);
  else expect(stdout.trimEnd().split('\n')).toEqual(expected);
});

test('the examples and the typed uses of their helpers compile under strict', async () => {
  const flags = '--ignoreConfig --noEmit --strict --skipLibCheck --module node16 --target es2023 --types node'.split(
    ' ',
  );
  const files = [...Object.keys(OUTPUTS).map((name) => `examples/${name}/main.ts`), 'tests/examples/fixtures/types.ts'];
  const outcome = await node('node_modules/typescript/bin/tsc', ...flags, ...files).catch((error) => error);
  expect([outcome.stdout, outcome.code]).toEqual(['', undefined]);
});
