import { defaultPayloadConverter, registerClass } from 'jetmesh/common';
import { expect, test } from 'vitest';
import { ambient } from '../../../src/base/ambient';

const store = (value: unknown) => defaultPayloadConverter.toPayload(value);
const load = (payload: ReturnType<typeof store>): any => defaultPayloadConverter.fromPayload(payload);

test('by default an instance is its own fields, whatever toJSON says, and a subclass is not registered', () => {
  let made = 0;
  class Visit {
    constructor(
      readonly at: Date,
      readonly next?: Visit,
    ) {
      made++;
    }
    toJSON() {
      return 'a visit';
    }
  }
  class Call extends Visit {}
  registerClass(Visit);
  const visit = new Visit(new Date(1), new Visit(new Date(2)));
  expect(load(store([visit]))).toStrictEqual([visit]);
  expect(made).toBe(2);
  expect(load(store(new Call(new Date(3))))).toBe('a visit');
});

test('a reader without the class gets its data, and can pass that on as an instance', () => {
  class Point {
    x = 1;
  }
  const inSteps = <T>(work: () => T) => ambient.run({ classes }, work);
  const classes = new Map();
  inSteps(() => registerClass(Point));
  const data = load(store(new Point()));
  expect([Object.getPrototypeOf(data), JSON.stringify(data)]).toEqual([Object.prototype, '{"x":1}']);
  expect(inSteps(() => load(store(data)))).toStrictEqual(new Point());
});

test('what could not come back whole is refused', () => {
  class Text {}
  class Loop {
    self = this;
  }
  expect(() => registerClass({} as any)).toThrow(/needs a class/);
  expect(() => registerClass(class Late extends Error {})).toThrow(/Give it serialize and deserialize/);
  expect(() => registerClass(Text, { serialize: () => ({}) } as any)).toThrow(/needs both/);
  registerClass(Text, { serialize: () => 'text' as any, deserialize: () => new Text() });
  expect(() => store({ note: new Text() })).toThrow(/value\.note: .*must return a plain object/);
  expect(() => registerClass(Loop, { name: 'Text' })).toThrow(/Two classes are registered as "Text"/);
  registerClass(Loop);
  expect(() => store(new Loop())).toThrow(/value\.self: it is a circular reference/);
});
