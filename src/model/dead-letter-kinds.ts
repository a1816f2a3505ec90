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

export type DeadLetterKind = (typeof DEAD_LETTER_KINDS)[number];
