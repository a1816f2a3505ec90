import { ByteAllowance } from '../base/byte-allowance';
import type { Clock } from '../base/clock';
import { HEAP_LIMIT_BYTES } from '../base/heap';

/**
 * How many stored bytes a node has in hand for one purpose. Working on them takes several times as much, since they are
 * also joined, decoded and encoded again.
 */
export const ALLOWANCE_BYTES: number = Math.min(16 * 1024 * 1024, HEAP_LIMIT_BYTES / 32);
/** A turn that takes this long has hung, perhaps in a codec. */
const TURN_LAPSE_MS = 10_000;
/** An activity or a clean-up may rightly take hours, or wait for another. */
const BACKGROUND_LAPSE_MS = 1_000;

/** Each has an allowance of its own, since work that holds one may wait for the next. */
export interface NodeMemory {
  /** Large inputs, from before they are read until they are acknowledged. */
  readonly inputs: ByteAllowance;
  /** Journals that are read for a turn or a query, until that ends. */
  readonly journals: ByteAllowance;
  /** Journals that are read for a clean-up. */
  readonly cleanUps: ByteAllowance;
  /** Large arguments of activities. */
  readonly tasks: ByteAllowance;
}

export function createNodeMemory(clock: Clock): NodeMemory {
  return {
    inputs: new ByteAllowance(clock, TURN_LAPSE_MS, ALLOWANCE_BYTES),
    journals: new ByteAllowance(clock, TURN_LAPSE_MS, ALLOWANCE_BYTES),
    cleanUps: new ByteAllowance(clock, BACKGROUND_LAPSE_MS, ALLOWANCE_BYTES),
    tasks: new ByteAllowance(clock, BACKGROUND_LAPSE_MS, ALLOWANCE_BYTES),
  };
}
