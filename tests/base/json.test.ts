import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJson } from '../../src/base/json';
import { isSurelyOver } from '../../src/base/size';
import { decodeText } from '../../src/payload/text';
import { json } from '../support/arbitraries';
import { checkProperty } from '../support/property';
import { READABLE } from '../support/saved-text';

test('what JSON.stringify writes reads back, however it is saved', () => {
  checkProperty(
    fc.property(json, fc.constantFrom(...Object.values(READABLE)), (text, save) => {
      expect(parseJson(decodeText(save(`[${text}]\n`)), 'It', 1_000)).toEqual([JSON.parse(text)]);
    }),
  );
});

test('a value is never taken to be over a limit that it is within', () => {
  checkProperty(
    fc.property(json, (text) => {
      expect(isSurelyOver(Buffer.byteLength(text), JSON.parse(text))).toBe(false);
      expect(isSurelyOver(0, JSON.parse(text))).toBe(true);
    }),
  );
});
