import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromSegment, toSegment } from '../../../mesh-node/http/segment';
import { name } from '../../support/arbitraries';
import { checkProperty } from '../../support/property';

test('an id survives a URL as one segment', () => {
  checkProperty(
    fc.property(name, (id) => {
      const segments = new URL(`http://localhost/a/${toSegment(id)}/b`).pathname.split('/');
      expect(segments.map((segment) => fromSegment(decodeURIComponent(segment)))).toEqual(['', 'a', id, 'b']);
    }),
  );
});
