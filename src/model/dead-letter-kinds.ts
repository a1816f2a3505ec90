export const DEAD_LETTER_KINDS = ['start', 'activity', 'workflow', 'task', 'input', 'record', 'signal'] as const;

export type DeadLetterKind = (typeof DEAD_LETTER_KINDS)[number];
