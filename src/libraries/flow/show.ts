import { inspect } from 'node:util';

/** A short, one-line form of any value, for error messages. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 3, maxStringLength: 80, breakLength: Infinity });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : show(error);
}
