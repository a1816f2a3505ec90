import type { StoredPayload } from '../model/values';

// What the features in `src/features` add to the stored format. Histories are public, so these types are declared
// beside the rest of the format. The engine only carries the values: the rules for them are in each feature.

/** A message reaches only a hook of the kind that it was sent to, so a webhook's URL cannot answer an escalation. */
export type HookKind = 'hook' | 'webhook' | 'escalation';

/** What people find an escalation by. It is stored in the clear, so secrets belong in the metadata. */
export interface EscalationDetails {
  /** Who should deal with it. */
  role: string;
  /** A label of your own to filter by, as is `subtype`. */
  type?: string;
  subtype?: string;
  /** A whole number. Lists put the lowest first. 3 by default. */
  priority?: number;
  description?: string;
}

export interface EscalationSpec extends EscalationDetails {
  priority: number;
  expiresAtMs?: number;
}

export interface HookSpec {
  token: string;
  kind: HookKind;
  /** Takes one message, and refuses the rest. */
  once?: true;
  /** The hook's metadata. */
  value?: StoredPayload;
  escalation?: EscalationSpec;
  /** A webhook's fixed response, or `manual`. */
  reply?: { result: StoredPayload } | 'manual';
}

/** What makes a signal a message to a hook. */
export interface HookStamp {
  token: string;
  /** The hook id. It names one unbroken hold on the token, and lasts through continue-as-new. */
  tenure: string;
  id: string;
  /** The message was sent with `keepFor`, so the token's record lists it until it is read. */
  kept?: true;
  /** How a person ended an escalation. */
  verdict?: { status: 'resolved' | 'cancelled'; assignee?: string };
  /** A reset copied the message, so it waits for whichever hook has its token. */
  reapplied?: true;
}

/**
 * A hook that takes one message is `once` until it has that message, and then `full`. A `releasing` hook has closed,
 * but the token's record may still list messages that the hook has read.
 */
export type HookState = 'open' | 'once' | 'full' | 'releasing';

export type HookRefusal = 'notFound' | 'full';

export type HookNews =
  /** A conflict names the workflow that holds the token. */
  | { type: 'hookClaimed'; token: string; conflict?: string }
  /** A hook that the run takes over from the run before it, through continue-as-new or a reset. */
  | { type: 'hookInherited'; tenure: string; spec: HookSpec; sinceMs: number; claimed?: true };

/** These share their `seq` counter with the requests to other runs, and `externalResolved` answers them. */
export type HookCommand =
  | { type: 'hookOpened'; tenure: string; spec: HookSpec }
  /** `seq` is set only for a kept message, which must then be taken off the token's record. */
  | { type: 'hookRead'; seq?: number; token: string; id: string }
  | { type: 'hookClosed'; seq: number; token: string; timedOut?: true }
  | { type: 'hookResumed'; seq: number; token: string; value: StoredPayload; keepForMs?: number };

export type EntityOperation =
  'set' | 'merge' | 'delete' | 'append' | 'prepend' | 'remove' | 'increment' | 'toggle' | 'setIfNotExists';

/** `value` is the whole document. */
export interface StoredEntity {
  kind?: string;
  value: StoredPayload;
}

/** `value` is the path and the operand, so that codecs cover both. */
export interface StoredChange {
  op: EntityOperation;
  value: StoredPayload;
}

export type FeatureNews = HookNews | ({ type: 'entityChangedOutside' } & StoredChange);

export type FeatureCommand =
  | HookCommand
  | ({ type: 'entityChanged' } & StoredChange)
  /** `seq` is given when the command is recorded. A copy that a reset made has none, and is not written again. */
  | { type: 'streamWritten'; seq?: number; name: string; value: StoredPayload };

export type FeatureRequest = { kind: 'entity'; change: StoredChange };

export type FeatureReport = { kind: 'hookClaim'; token: string; tenure: string; conflict?: string };

/** Why a request that a feature sent for a run was refused. */
export type FeatureRefusal = HookRefusal;

export interface FeatureMessageFields {
  /** Set on a signal that is a message to a hook. */
  hook?: HookStamp;
}

export interface FeatureLookFields {
  /** Asks whether the run still holds this hook. The request is refused if it does not. */
  tenure?: string;
}

export interface FeatureActivityFields {
  /** The session whose worker alone may run the activity. */
  session?: string;
}

/** Fields that a start gives to the run's header, and that each run passes to the next. */
export interface FeatureSpecFields {
  entity?: StoredEntity;
}

export interface FeatureRunFields extends FeatureSpecFields {
  /** The run's hooks by hook id. This lets any process accept or refuse a message without reading the journal. */
  hooks?: Record<string, HookState>;
  /** The `seq` of the last write of the run's code to an output stream. */
  streamSeq?: number;
  /** The run closed while the stream of closed runs was on, so its clean-up publishes an event. */
  hasClosedEvent?: true;
}
