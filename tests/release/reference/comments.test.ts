import { expect, test } from 'vitest';
import { ts } from '../compiler';
import { type Doc, docOf } from './comments';

test.each<[string, string, Partial<Doc>]>([
  ['a line comment is no doc comment', '// Note.', {}],
  [
    'lines are joined, but not paragraphs or lists',
    '/** A\n * b.\n *\n * - C\n *   d\n * - E */',
    { text: 'A b.\n\n- C d\n- E' },
  ],
  ['markup is escaped outside code', '/** <id> and * or `<id>` */', { text: '\\<id> and \\* or `<id>`' }],
  ['a deprecation is kept apart', '/** Old. @deprecated Use {@link b}. */', { text: 'Old.', deprecated: 'Use `b`.' }],
  ['an example keeps its lines', '/** @example\n * a(1 < 2);\n *   b(); */', { examples: ['a(1 < 2);\n  b();'] }],
  ['an error is named', '/** @throws {TypeError} If not. */', { text: 'Throws `TypeError` if not.' }],
])('%s', (_, comment, expected) => {
  const file = ts.createSourceFile('a.d.ts', `${comment}\ndeclare function a(): void;`, ts.ScriptTarget.Latest, true);

  expect(docOf(file.statements)).toEqual({ text: '', examples: [], ...expected });
});
