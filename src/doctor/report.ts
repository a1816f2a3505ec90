import { messageOf } from '../base/show';
import { StoreError } from '../storage/store';

export const CHECKS = [
  'versions',
  'sync',
  'replicas',
  'streams',
  'room',
  'limits',
  'scheduler',
  'clocks',
  'time-zones',
  'nodes',
  'queues',
  'runs',
  'triggers',
] as const;

/** The name of one of the checks of `client.doctor()`. */
export type DoctorCheck = (typeof CHECKS)[number];

/** Something that a check found wrong, and what to do about it. */
export interface DoctorFinding {
  check: DoctorCheck;
  /** A fault holds work up now. A warning is a risk. */
  severity: 'fault' | 'warning';
  message: string;
  remedy: string;
}

/** What `client.doctor()` found. */
export interface DoctorReport {
  /** False if any finding is a fault. */
  healthy: boolean;
  /** Faults come first. */
  findings: DoctorFinding[];
  /** The checks that were made in full, and found nothing. */
  passed: DoctorCheck[];
  /** The checks that could not be made, or only in part. */
  skipped: { check: DoctorCheck; reason: string }[];
}

const MOST_NAMES_SHOWN = 5;

/** Collects what the checks find, and what they could not look at. */
export class Notes {
  readonly findings: DoctorFinding[] = [];
  private readonly skipped = new Map<DoctorCheck, string>();

  fault(check: DoctorCheck, message: string, remedy: string): void {
    this.findings.push({ check, severity: 'fault', message, remedy });
  }

  warn(check: DoctorCheck, message: string, remedy: string): void {
    this.findings.push({ check, severity: 'warning', message, remedy });
  }

  /** Only the first reason of each check is kept. */
  skip(checks: readonly DoctorCheck[], reason: string): void {
    for (const check of checks) if (!this.skipped.has(check)) this.skipped.set(check, reason);
  }

  isSkipped(check: DoctorCheck): boolean {
    return this.skipped.has(check);
  }

  /** If NATS fails or denies `work`, the checks that depend on it count as skipped. */
  async attempt<T>(checks: readonly DoctorCheck[], work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
      this.skip(checks, messageOf(error));
      return undefined;
    }
  }

  toReport(): DoctorReport {
    const { skipped } = this;
    const rank = ({ severity, check }: DoctorFinding): number =>
      (severity === 'fault' ? 0 : CHECKS.length) + CHECKS.indexOf(check);
    const findings = this.findings.toSorted((a, b) => rank(a) - rank(b));
    return {
      healthy: findings.every(({ severity }) => severity !== 'fault'),
      findings,
      passed: CHECKS.filter((check) => !skipped.has(check) && !findings.some((finding) => finding.check === check)),
      skipped: CHECKS.filter((check) => skipped.has(check)).map((check) => ({ check, reason: skipped.get(check)! })),
    };
  }
}

/** The first few of the distinct names, for a message. */
export function listed(names: Iterable<string>): string {
  const all = [...new Set(names)];
  const shown = all.slice(0, MOST_NAMES_SHOWN).join(', ');
  return all.length > MOST_NAMES_SHOWN ? `${shown} and ${all.length - MOST_NAMES_SHOWN} more` : shown;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
