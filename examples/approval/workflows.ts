import { condition, defineUpdate, setHandler } from 'jetmesh/workflow';

export interface Decision {
  role: 'lead' | 'director';
  approved: boolean;
}

const LEAD_LIMIT = 1_000;

export const decide = defineUpdate<string, [Decision]>('decide');

export async function expense(amount: number): Promise<'approved' | 'rejected' | 'expired'> {
  let decision: Decision | undefined;
  setHandler(
    decide,
    (given) => {
      decision = given;
      return `Recorded the ${given.role}'s decision`;
    },
    {
      // What the validator refuses goes back to the caller, and changes nothing.
      validator({ role }) {
        if (decision) throw new Error('This expense is already decided');
        if (amount > LEAD_LIMIT && role !== 'director') throw new Error(`Over ${LEAD_LIMIT} needs a director`);
      },
    },
  );
  if (!(await condition(() => decision !== undefined, '3 days'))) return 'expired';
  return decision?.approved ? 'approved' : 'rejected';
}
