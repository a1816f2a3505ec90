import type { ActorContext } from './driver/context';

export interface ServiceHost {
  readonly context: ActorContext;
  /** True on one node of the task queue, and for a moment during a handover on two or none. */
  ownsFirstPartition(): boolean;
}

export interface FeatureService {
  /** Safe to repeat. Never rejects. */
  stop(): Promise<void>;
}

/** Work of a feature that belongs to no run, and goes on for as long as a node runs workflows. */
export interface ServiceFeature {
  serve?(host: ServiceHost): FeatureService;
}
