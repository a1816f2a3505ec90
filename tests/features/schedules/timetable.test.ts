import { Cron } from 'croner';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { takeStep, upcomingTimes } from '../../../src/features/schedules/rules';
import { compileSpec } from '../../../src/features/schedules/spec';
import { type CalendarSpec, DAYS_OF_WEEK, MONTHS, type ScheduleSpec } from '../../../src/features/schedules/spec-types';
import { type Definition, firstStatus, type Schedule } from '../../../src/features/schedules/state';
import { checkProperty } from '../../support/property';
import { parseCronExpression } from '../../../src/features/schedules/cron-expression';
import { compileCronSchedule, nextCronTime } from '../../../src/model/cron';

const HOUR = 3_600_000;

function scheduleOf(spec: ScheduleSpec, fromMs: number, more: Partial<Definition> = {}): Schedule {
  const action = { workflowType: 'w', taskQueue: 'q', args: [] };
  const policies = { overlap: 'SKIP', catchupWindowMs: 8_760 * HOUR, pauseOnFailure: false } as const;
  const definition = { spec: compileSpec(spec), workflowId: 'w', action, ...policies, ...more };
  return { scheduleId: 's', definition, status: firstStatus({ paused: false, note: '' }, fromMs), changes: [] };
}

const timesOf = (spec: ScheduleSpec, fromMs: number, count: number) =>
  upcomingTimes(scheduleOf(spec, fromMs), fromMs, count);
const NEW_YORK = 'America/New_York';

test.each<[string, ScheduleSpec, string, string[]]>([
  [
    'an interval is aligned to the epoch',
    { intervals: [{ every: '1h', offset: '19m' }] },
    '2030-01-01T00:30Z',
    ['2030-01-01T01:19Z', '2030-01-01T02:19Z'],
  ],
  [
    'a time that spring leaves out never comes',
    { calendars: [{ hour: 2, minute: 30 }], timezone: NEW_YORK },
    '2030-03-09T00:00Z',
    ['2030-03-09T07:30Z', '2030-03-11T06:30Z'],
  ],
  [
    'a time that autumn repeats comes twice',
    { cronExpressions: [`CRON_TZ=${NEW_YORK} 30 1 * * *`] },
    '2030-11-03T00:00Z',
    ['2030-11-03T05:30Z', '2030-11-03T06:30Z', '2030-11-04T06:30Z'],
  ],
  [
    'a far time has the offset of its own season',
    { calendars: [{ month: 'JULY', dayOfMonth: 4 }], timezone: NEW_YORK },
    '2030-01-01T00:00Z',
    ['2030-07-04T04:00Z'],
  ],
  [
    'day of month and day of week must both match',
    { cronExpressions: ['0 0 13 * FRI # unlucky'] },
    '2030-01-01T00:00Z',
    ['2030-09-13T00:00Z', '2030-12-13T00:00Z'],
  ],
  [
    'the sixth cron field is the year',
    { cronExpressions: ['5/30 4 1 1 * 2032'] },
    '2030-01-01T00:00Z',
    ['2032-01-01T04:05Z', '2032-01-01T04:35Z'],
  ],
  [
    'the first of seven is the second',
    { cronExpressions: ['7 0 0 29 2 * *'] },
    '2030-01-01T00:00Z',
    ['2032-02-29T00:00:07Z'],
  ],
  [
    'cron has nicknames',
    { cronExpressions: ['@daily', '@every 1h30m/5m'] },
    '2029-12-31T23:00Z',
    ['2030-01-01T00:00Z', '2030-01-01T00:05Z', '2030-01-01T01:35Z'],
  ],
  [
    'a skipped weekend is jumped over',
    {
      intervals: [{ every: '1s' }],
      skip: [{ dayOfWeek: ['SATURDAY', 'SUNDAY'], hour: '*', minute: '*', second: '*' }],
    },
    '2030-01-04T23:59:58Z',
    ['2030-01-04T23:59:59Z', '2030-01-07T00:00Z'],
  ],
])('%s', (_, spec, from, expected) => {
  expect(timesOf(spec, Date.parse(from), expected.length)).toEqual(expected.map(Date.parse));
});

test('startAt and endAt are included', () => {
  const spec = { intervals: [{ every: HOUR }], startAt: new Date(5 * HOUR), endAt: new Date(6 * HOUR) };
  expect(timesOf(spec, 0, 10)).toEqual([5 * HOUR, 6 * HOUR]);
});

test.each<ScheduleSpec>([
  { calendars: [{ month: 'FEBRUARY', dayOfMonth: 30 }] },
  {
    calendars: [{ month: 'MARCH', dayOfMonth: { start: 8, end: 14 }, dayOfWeek: 'SUNDAY', hour: 2, second: '*' }],
    timezone: NEW_YORK,
  },
  { intervals: [{ every: '2s' }], skip: [{ hour: '*', minute: '*', second: { start: 0, end: 58, step: 2 } }] },
])('the search ends for a spec that never matches: %j', (spec) => {
  const nowMs = Date.parse('2030-01-01');
  expect(timesOf(spec, nowMs, 10)).toEqual([]);
  const { starts, wakeAtMs = Infinity } = takeStep(scheduleOf(spec, nowMs), nowMs, () => 'run');
  expect(starts).toEqual([]);
  expect(wakeAtMs).toBeGreaterThan(nowMs + 600_000);
});

test('jitter delays each time by its own amount, and never past the next', () => {
  const delays = timesOf({ intervals: [{ every: HOUR }], jitter: '10h', startAt: new Date(HOUR) }, 0, 50).map(
    (atMs, index) => atMs - (index + 1) * HOUR,
  );
  expect(delays.filter((ms) => ms >= 0 && ms < HOUR)).toHaveLength(50);
  expect(new Set(delays).size).toBeGreaterThan(40);
});

test('after an outage, times outside the catch-up window are missed and the rest are taken, in bounded steps', () => {
  const schedule = scheduleOf({ intervals: [{ every: '1s' }] }, 0, { overlap: 'ALLOW_ALL', catchupWindowMs: 120_000 });
  const started: number[] = [];
  for (let wakeAtMs = 0; wakeAtMs <= HOUR;) {
    const step = takeStep(schedule, HOUR, () => 'run');
    expect(step.starts.length).toBeLessThanOrEqual(50);
    started.push(...step.starts.map(({ nominalMs }) => nominalMs));
    schedule.status = step.status;
    wakeAtMs = step.wakeAtMs!;
  }
  expect(started).toEqual(Array.from({ length: 121 }, (_, index) => HOUR - 120_000 + index * 1_000));
  expect(schedule.status.missed).toBe(3_600 - 121);
});

test('times that pass during a pause are not made up for', () => {
  const schedule = scheduleOf({ intervals: [{ every: HOUR }] }, 0, { overlap: 'ALLOW_ALL' });
  schedule.changes = [
    { kind: 'pause', atMs: 1, paused: true, note: '' },
    { kind: 'pause', atMs: 4.5 * HOUR, paused: false, note: '' },
  ];
  expect(takeStep(schedule, 6 * HOUR, () => 'run').starts.map(({ nominalMs }) => nominalMs)).toEqual([
    5 * HOUR,
    6 * HOUR,
  ]);
});

test('the times of any spec are those that a look at every quarter of an hour finds', () => {
  const QUARTER = HOUR / 4;
  const some = <T>(values: readonly T[]) =>
    fc.oneof(fc.constant('*' as const), fc.subarray([...values], { minLength: 1 }));
  const upTo = (count: number, first = 0) => Array.from({ length: count }, (_, index) => first + index);
  const fields = {
    hour: some(upTo(24)),
    dayOfMonth: some(upTo(31, 1)),
    month: some(MONTHS),
    dayOfWeek: some(DAYS_OF_WEEK),
  };
  const calendar = fc.record({ ...fields, minute: fc.subarray([0, 15, 30, 45], { minLength: 1 }) });
  const skip = fc.record({ ...fields, minute: some([0, 15, 30, 45]), second: some([0, 1]) });
  const interval = fc
    .integer({ min: 1, max: 60 })
    .map((quarters) => ({ every: quarters * QUARTER, offset: (quarters >> 1) * QUARTER }));
  // Each is the day of a change of the clocks: by an hour, by half an hour, at midnight, and by a whole day.
  const places = fc.constantFrom(
    ['UTC', '2032-02-29'],
    [NEW_YORK, '2030-03-10'],
    [NEW_YORK, '2030-11-03'],
    ['Australia/Lord_Howe', '2030-04-07'],
    ['Australia/Lord_Howe', '2030-10-06'],
    ['America/Sao_Paulo', '2018-02-18'],
    ['America/Sao_Paulo', '2018-11-04'],
    ['Pacific/Apia', '2011-12-30'],
    ['Asia/Kathmandu', '2030-12-31'],
  );
  const specs = fc.record({
    calendars: fc.array(calendar, { maxLength: 2 }),
    intervals: fc.array(interval, { maxLength: 1 }),
    skip: fc.array(skip, { maxLength: 2 }),
  });
  const formats = new Map<string, Intl.DateTimeFormat>();
  const matches = (spec: CalendarSpec, atMs: number, timeZone: string) => {
    const shown = {
      weekday: 'long',
      month: 'long',
      day: 'numeric',
      hour: 'numeric',
      minute: 'numeric',
      hourCycle: 'h23',
    } as const;
    if (!formats.has(timeZone)) formats.set(timeZone, new Intl.DateTimeFormat('en-US', { timeZone, ...shown }));
    const local = Object.fromEntries(
      formats
        .get(timeZone)!
        .formatToParts(atMs)
        .map(({ type, value }) => [type, Number.isNaN(+value) ? value.toUpperCase() : +value]),
    );
    const { month, day: dayOfMonth, weekday: dayOfWeek, hour, minute } = local;
    return Object.entries({ month, dayOfMonth, dayOfWeek, hour, minute, second: 0 }).every(([name, value]) => {
      const allowed = (spec as any)[name] ?? [0];
      return allowed === '*' || allowed.includes(value);
    });
  };

  checkProperty(
    fc.property(specs, places, fc.nat(4 * 24 * HOUR), (spec, [timezone, day], beforeMs) => {
      const fromMs = Date.parse(day) - beforeMs;
      const endMs = Date.parse(day) + 2 * 24 * HOUR;
      const expected: number[] = [];
      for (let atMs = (Math.floor(fromMs / QUARTER) + 1) * QUARTER; atMs <= endMs; atMs += QUARTER) {
        const isNamed =
          spec.intervals.some(({ every, offset }) => atMs % every === offset) ||
          spec.calendars.some((one) => matches(one, atMs, timezone));
        if (isNamed && !spec.skip.some((one) => matches(one, atMs, timezone))) expected.push(atMs);
      }
      expect(timesOf({ ...spec, timezone, endAt: new Date(endMs) }, fromMs, 1_000)).toEqual(expected);
    }),
    150,
  );
});

test.each([
  ['0/15 * * * *', '0-59/15 * * * *'],
  ['/20 1,5/6 2/9 3/4 *', '0-59/20 1,5-23/6 2-31/9 3-12/4 *'],
  ['0 0 * FEB/3 MON/2', '0 0 * FEB-12/3 MON-6/2'],
  ['0 0 * * 1/2', '0 0 * * 1-6/2'],
  ['0 9 * * * 2031/2', '0 0 9 * * * 2031-9999/2'],
  ['5/30 0 9 * * MON', '5-59/30 0 9 * * MON'],
  ['TZ=Asia/Tokyo 0 9 * * 1-5 # mornings', 'TZ=Asia/Tokyo 0 9 * * 1-5'],
  ['@daily', '@daily'],
])('%s is the same to a schedule and a cronSchedule, which stores it as %s', (expression, stored) => {
  expect(compileCronSchedule(expression)).toBe(stored);
  const { calendar } = parseCronExpression(expression);
  expect({ ...calendar, comment: undefined }).toEqual(parseCronExpression(stored).calendar);
  const [, timezone = 'UTC', pattern] = /^(?:TZ=(\S+) )?(.*?)(?: #.*)?$/.exec(expression)!;
  const sloppy = new Cron(pattern.endsWith('2031/2') ? `0 ${pattern}` : pattern, { timezone, sloppyRanges: true });
  for (let atMs = Date.UTC(2030, 0), count = 0; count < 8; count++) {
    const expected = sloppy.nextRun(new Date(atMs))!.getTime();
    expect((atMs = nextCronTime(stored, atMs))).toBe(expected);
  }
});
