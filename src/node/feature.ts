import type { ErasureFeature } from '../access/erasure-scope';
import type { RepairFeature } from '../access/repair/search';
import type { SandboxFeature } from '../sandbox/execution/live-run';
import type { ActivityFeature } from './activities/host';
import type { DriverFeature } from './driver/feature-driver';
import type { ServiceFeature } from './feature-service';

/**
 * Everything that a feature can add to the core. Each layer declares its own part, and calls only that:
 * the rules in `engine/feature-rules`, workflow code in `sandbox/execution/feature-code`, and so on.
 */
export type Feature = SandboxFeature &
  RepairFeature &
  ErasureFeature &
  DriverFeature &
  ActivityFeature &
  ServiceFeature;
