import { Option } from 'commander';
import type { Priority } from '../../src/sdk/common';
import { number } from './flags';

export interface PriorityFlags {
  priority?: number;
  fairnessKey?: string;
  fairnessWeight?: number;
}

export const PRIORITY_OPTIONS: Option[] = [
  new Option('--priority <n>', 'of its activities, from 1 (first) to 5; 3 if unset').argParser(number),
  new Option('--fairness-key <key>', 'the tenant whose share its activities use'),
  new Option('--fairness-weight <n>', "the key's share; 1 if unset").argParser(number),
];

export function priorityOf({ priority, fairnessKey, fairnessWeight }: PriorityFlags): Priority {
  return { priorityKey: priority, fairnessKey, fairnessWeight };
}
