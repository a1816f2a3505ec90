import { StoreError, type StoreErrorCode } from '../store';

/** The `error` field of a JetStream reply. */
export interface ApiError {
  code: number;
  err_code?: number;
  description?: string;
}

export const CONSUMER_NOT_FOUND = 10014;
export const NO_MESSAGE_FOUND = 10037;
export const NOT_ENABLED_FOR_ACCOUNT = 10039;
export const STREAM_NAME_IN_USE = 10058;
export const STREAM_NOT_FOUND = 10059;
export const WRONG_LAST_SEQUENCE = 10071;
export const REPLICAS_NEED_CLUSTER = 10074;
export const MAX_BYTES_REQUIRED = 10113;

export const ENABLE_JETSTREAM =
  'Start nats-server with -js and enable JetStream for the account, or use "jetmesh dev".';
const MAKE_ROOM = 'Free some space, or raise the JetStream limits of the server, account or stream.';
const TRY_AGAIN = 'Try again.';

function classify({ code, err_code, description = '' }: ApiError): [StoreErrorCode, remedy: string] {
  switch (err_code) {
    case WRONG_LAST_SEQUENCE:
      return ['conflict', 'Read the key again.'];
    case 10158: // The same message id is still being stored.
    case 10164: // Another write to the key is still being stored.
    case CONSUMER_NOT_FOUND:
    case STREAM_NOT_FOUND:
      return ['unavailable', TRY_AGAIN];
    case 10002: // The account's resources.
    case 10023: // The server's resources.
    case 10026: // Consumers.
    case 10027: // Streams.
    case 10028: // Memory.
      return ['full', MAKE_ROOM];
    case 10047: // Storage, of which each stream reserves its `max_bytes`.
      return ['full', `${MAKE_ROOM} If streams have max_bytes, a lower maxStreamBytes option reserves less.`];
    case 10122: // More `max_bytes` than the account allows a stream.
      return ['refused', 'Lower the maxStreamBytes option.'];
    case 10120: // The account has no tier for this number of replicas.
      return ['refused', 'Set the replicas option to a number that the account has limits for.'];
    case 10005: // No suitable peers.
      if (/insufficient (storage|resources)/.test(description)) return ['full', MAKE_ROOM];
      // With a server down, the tags may well match once it is back.
      if (/tags not matched/.test(description))
        return [
          /offline/.test(description) ? 'unavailable' : 'refused',
          'Check the placementTags option: each replica needs a running server with all the tags.',
        ];
      return ['unavailable', 'Bring more servers of the cluster up, or lower the replicas option.'];
    case 10077: // The stream's store failed, for a reason that only the text gives.
      if (/too large|to large/.test(description)) return ['refused', 'Send less.'];
      return /maximum|no space/.test(description) ? ['full', MAKE_ROOM] : ['unavailable', TRY_AGAIN];
    case NOT_ENABLED_FOR_ACCOUNT:
    case 10076: // Not enabled on the server.
      return code === 503 && err_code === 10076 ? ['unavailable', ENABLE_JETSTREAM] : ['refused', ENABLE_JETSTREAM];
    case REPLICAS_NEED_CLUSTER:
      return ['refused', 'Set the replicas option to 1, or connect to a cluster.'];
    case 10052: // An invalid stream configuration, which the server reports as its own fault.
      return ['refused', "Check the server's version and limits."];
    default:
      if (code === 408 || code === 429 || code >= 500) return ['unavailable', TRY_AGAIN];
      return ['refused', "Check the stream's configuration and the account's limits."];
  }
}

export function toStoreError(error: ApiError, subject: string): StoreError {
  const [code, remedy] = classify(error);
  const message = `NATS answered "${error.description}" (${error.err_code ?? error.code}) on ${subject}. ${remedy}`;
  return new StoreError(code, message, { cause: error });
}

export function hasApiCode(error: unknown, apiCode: number): boolean {
  return error instanceof StoreError && (error.cause as ApiError | undefined)?.err_code === apiCode;
}

export function isNotFound(error: unknown): boolean {
  return hasApiCode(error, STREAM_NOT_FOUND) || hasApiCode(error, CONSUMER_NOT_FOUND);
}

/** The server did nothing, because nothing listens on the subject. */
export class NoRespondersError extends StoreError {
  constructor(subject: string) {
    const reason = 'Its stream may be electing a leader, or be missing and beyond what this login may create';
    super('unavailable', `Nothing in NATS answers on ${subject}. ${reason}. ${TRY_AGAIN}`);
  }
}

export class DeniedError extends StoreError {
  readonly isDenial = true;

  constructor(action: string, subject: string, remedy = 'Grant that permission, or use another login.') {
    super('refused', `This NATS login may not ${action} to ${subject}. ${remedy}`);
  }
}
