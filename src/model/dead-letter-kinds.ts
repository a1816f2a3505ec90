export const DEAD_LETTER_KINDS = [
  'start',
  'signal',
  'trigger',
  'activity',
  'workflow',
  'task',
  'input',
  'record',
] as const;

/** What a dead letter was made from. The `kind` of `DeadLetter` explains each. */
export type DeadLetterKind = (typeof DEAD_LETTER_KINDS)[number];
