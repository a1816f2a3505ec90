export const DEAD_LETTER_KINDS = ['start', 'trigger', 'activity', 'workflow', 'task', 'input', 'record'] as const;

export type DeadLetterKind = (typeof DEAD_LETTER_KINDS)[number];
