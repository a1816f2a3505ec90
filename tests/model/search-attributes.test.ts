import { defineSearchAttributeKey, TypedSearchAttributes, ValueError } from 'jetmesh/common';
import { expect, test } from 'vitest';
import { loadSearchAttributes, mergeSearchAttributes, storeSearchAttributes } from '../../src/model/search-attributes';

const count = defineSearchAttributeKey('Count', 'INT');
const tags = defineSearchAttributeKey('Tags', 'KEYWORD_LIST');

test('what is set in either form is read in both', () => {
  const untyped = { Tags: ['a'], At: [new Date(5)], Sizes: [1, 2.5], ['__proto__']: [true] };
  const loaded = loadSearchAttributes(
    storeSearchAttributes(untyped, new TypedSearchAttributes([{ key: count, value: 3 }])),
  );
  expect(Object.entries(loaded.searchAttributes)).toEqual(Object.entries({ ...untyped, Count: [3] }));
  expect(loaded.typedSearchAttributes.get(count)).toBe(3);
  expect(loaded.typedSearchAttributes.get(tags)).toEqual(['a']);
  expect(loaded.typedSearchAttributes.get(defineSearchAttributeKey('At', 'DATETIME'))).toEqual(new Date(5));
  expect(loaded.typedSearchAttributes.get(defineSearchAttributeKey('Count', 'TEXT'))).toBeUndefined();
});

test('an update merges by name, and an empty array or null deletes', () => {
  const current = storeSearchAttributes({ Count: [1], Tags: ['a', 'b'], Kept: [true] });
  const update = storeSearchAttributes({ Tags: [], New: ['x'] }, [{ key: count, value: null }])!;
  expect(loadSearchAttributes(mergeSearchAttributes(current, update)).searchAttributes).toEqual({
    Kept: [true],
    New: ['x'],
  });
  expect(Object.keys(current!)).toEqual(['Count', 'Tags', 'Kept']);
  expect(storeSearchAttributes({}, [])).toBeUndefined();

  const typed = new TypedSearchAttributes([{ key: count, value: 1 }]);
  expect(typed.updateCopy([{ key: count, value: null }]).getAll()).toEqual([]);
  expect(typed.get(count)).toBe(1);
});

test.each([['text'], [[1, 'a']], [[NaN]], [[new Date(NaN)]], [[{}]], [null]])(
  'the untyped value %o is refused',
  (bad) => {
    expect(() => storeSearchAttributes({ Region: bad as never })).toThrow(/'Region' must be an array/);
  },
);

test('a typed value must suit its key', () => {
  expect(() => storeSearchAttributes(undefined, [{ key: count, value: 1.5 }])).toThrow(/'Count' has type INT/);
  expect(() => defineSearchAttributeKey('A', 'STRING' as never)).toThrow(ValueError);
});
