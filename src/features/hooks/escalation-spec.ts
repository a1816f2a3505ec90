import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { show } from '../../base/show';
import type { EscalationDetails, EscalationSpec } from '../../engine/feature-records';

const DEFAULT_PRIORITY = 3;
const MAX_DESCRIPTION_LENGTH = 10_000;

export const ESCALATION_STATUSES = ['pending', 'resolved', 'cancelled', 'expired'] as const;
/** Where an escalation stands. It is `expired` after its timeout, and `cancelled` also if its run has closed. */
export type EscalationStatus = (typeof ESCALATION_STATUSES)[number];

export const ESCALATION_DETAILS = ['role', 'type', 'subtype', 'priority', 'description'] as const;

export function compileEscalation(details: EscalationDetails, expiresAtMs?: number): EscalationSpec {
  const { role, type, subtype, priority = DEFAULT_PRIORITY, description } = details;
  if (!Number.isSafeInteger(priority))
    throw new ValueError(`priority must be a whole number, but is ${show(priority)}.`);
  if (description !== undefined && (typeof description !== 'string' || description.length > MAX_DESCRIPTION_LENGTH)) {
    throw new ValueError(
      `description must be a string of at most ${MAX_DESCRIPTION_LENGTH} characters. Put anything else in metadata.`,
    );
  }
  return {
    role: checkName(role, 'role'),
    type: type === undefined ? undefined : checkName(type, 'type'),
    subtype: subtype === undefined ? undefined : checkName(subtype, 'subtype'),
    priority,
    description,
    expiresAtMs,
  };
}
