import { hash } from 'node:crypto';
import type { Converter } from './converter';
import { DefaultFailureConverter } from './failure-converter';
import { defaultPayloadConverter } from './payload-converter';

/** What nodes compare to find out whether they store values alike. It gives nothing away of a key. */
export interface Fingerprint {
  /** Empty for the default converter. */
  digest: string;
  /** False if a part is the user's own. That is known only by its class, whose instances may have different keys. */
  isExact: boolean;
  codecCount: number;
  /** The messages of errors are moved into payloads, for codecs to cover. */
  hidesMessages: boolean;
}

export function fingerprintOf(converter: Converter): Fingerprint {
  const { payloadConverter, failureConverter, payloadCodecs } = converter;
  const parts: object[] = [...payloadCodecs];
  if (payloadConverter !== defaultPayloadConverter) parts.push(payloadConverter);
  if (failureConverter.constructor !== DefaultFailureConverter) parts.push(failureConverter);
  const hidesMessages = converter.toFailure(new Error('A test')).encodedAttributes !== undefined;
  const names = parts.map((part) => ownFingerprintOf(part) ?? part.constructor?.name);
  return {
    digest: parts.length === 0 && !hidesMessages ? '' : hash('sha256', JSON.stringify([names, hidesMessages])),
    isExact: parts.every((part) => ownFingerprintOf(part) !== undefined),
    codecCount: payloadCodecs.length,
    hidesMessages,
  };
}

/** The codecs of this package have one. */
function ownFingerprintOf({ fingerprint }: { fingerprint?: unknown }): string | undefined {
  return typeof fingerprint === 'string' ? fingerprint : undefined;
}
