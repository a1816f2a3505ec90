import type { FeatureRules } from '../engine/draft';
import type { Head } from '../engine/head';
import type { Request } from '../engine/inputs';
import type { Converter } from '../payload/converter';

/** What a feature adds to the work that needs the store but no workflow code, and so may happen in any process. */
export interface AccessFeature extends FeatureRules {
  /** The buckets that must exist for a task queue's runs to use the feature. */
  buckets?(taskQueue: string): string[];
  /** By kind of request, the asynchronous part of applying it. The result goes to the rule in `requests`. Never rejects. */
  readonly prepare?: Record<string, (converter: Converter, head: Head, request: any) => Promise<unknown>>;
}

export function bucketsOf(features: readonly AccessFeature[], taskQueue: string): string[] {
  return features.flatMap((feature) => feature.buckets?.(taskQueue) ?? []);
}

/** Answers the step's question `prepare`. */
export function prepareRequest(
  features: readonly AccessFeature[],
  converter: Converter,
  head: Head,
  request: Request,
): Promise<unknown> | undefined {
  return features.find(({ prepare }) => prepare?.[request.kind])?.prepare![request.kind](converter, head, request);
}
