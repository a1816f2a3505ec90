import { ApiError } from './api';
import { FieldError } from './fields';

/** The API's schemas speak of types. These are their commonest complaints, in a person's words. */
const REWORDINGS: [RegExp, string][] = [
  [/^Too small: expected string to have >=1 characters$|received undefined$/, 'Fill this in'],
  [/^Too big: expected string to have <=(\d+) characters$/, 'Give at most $1 characters'],
  [/^Too small: expected \w+ to be >=(\S+)$/, 'Give at least $1'],
  [/^Too small: expected \w+ to be >(\S+)$/, 'Give more than $1'],
  [/^Too big: expected \w+ to be <=(\S+)$/, 'Give at most $1'],
  [/^Invalid input: expected int\b.*/, 'Give a whole number'],
  [/^Invalid input: expected number\b.*/, 'Give a number'],
  [/^Invalid input: expected (?:object|record)\b.*/, 'Give a JSON object, in braces'],
  [/^Invalid ISO datetime$/, 'Give a date and time, such as 2026-03-01 14:30'],
];

function reword(message: string): string {
  const [pattern, words] = REWORDINGS.find(([each]) => each.test(message)) ?? [];
  return `${pattern ? pattern.exec(message)![0].replace(pattern, words!) : message}.`;
}

/**
 * The field that an error is about, if it is one of `names`. The API's refusal belongs to the field whose pattern in
 * `blames` it matches, or else to the field that has the name of the request's member.
 */
export function blame(error: unknown, names: string[], blames: Record<string, RegExp> = {}): FieldError | undefined {
  if (error instanceof FieldError) return names.includes(error.field) ? error : undefined;
  if (!(error instanceof ApiError) || error.status >= 500) return undefined;
  const matching = (text: string): string | undefined => names.find((name) => blames[name]?.test(text));
  for (const { field, message } of error.problems) {
    const name = matching(field) ?? field.split('.').findLast((part) => names.includes(part));
    if (name) return new FieldError(name, reword(message));
  }
  const [, subject] = /^(?:Invalid |The )?(\w+)(?::| must )/.exec(error.summary) ?? [];
  const name = matching(error.summary) ?? names.find((each) => error.status === 400 && each === subject);
  return name === undefined ? undefined : new FieldError(name, error.summary);
}
