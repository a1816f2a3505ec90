import { Client } from '../client';
import type { Payload, StoredFailure, StoredPayload } from '../../../model/values';
import { type PayloadCodec, runCodecs } from '../../../payload/codec';
import { Converter, toPayload } from '../../../payload/converter';
import { Unread } from '../../../payload/json-views';

/**
 * A copy of `client` that gives `Unread` for a payload that it cannot decode, in place of failing the whole read. It
 * writes exactly as `client` does. Without `decodes`, it reads as if it had no codec.
 */
export function lenientClient(client: Client, decodes = true): Client {
  const dataConverter = new LenientConverter(client.core.converter, decodes);
  const { connection, options } = client;
  return new Client({ ...options, address: undefined, connection, dataConverter: dataConverter as object });
}

class LenientConverter extends Converter {
  constructor({ payloadConverter, failureConverter, payloadCodecs, hasCodecs }: Converter, decodes: boolean) {
    super({
      payloadConverter,
      failureConverter,
      payloadCodecs: hasCodecs ? [lenientCodec(payloadCodecs, decodes)] : [],
    });
  }

  override fromStored<T = unknown>(stored: StoredPayload | undefined): T {
    try {
      return super.fromStored(stored);
    } catch {
      return new Unread(toPayload(stored!)) as T;
    }
  }

  override fromFailure(failure: StoredFailure): Error {
    const error = this.failureConverter.failureToError(failure, {
      toPayload: (value) => this.payloadConverter.toPayload(value),
      fromPayload: (payload) => this.fromStored(payload),
    });
    this.markUnread(failure, error);
    return error;
  }

  private markUnread(stored: StoredFailure | undefined, error: unknown): void {
    if (!stored || !error) return;
    const hidden = this.fromStored(stored.encodedAttributes);
    if (hidden instanceof Unread) Object.assign(error, { encodedAttributes: hidden });
    this.markUnread(stored.cause, (error as Error).cause);
    stored.errors?.forEach((member, index) => this.markUnread(member, (error as AggregateError).errors?.[index]));
  }
}

function lenientCodec(codecs: readonly PayloadCodec[], decodes: boolean): PayloadCodec {
  // The codecs are given copies, since a codec may change its input before it fails.
  const decode = (payloads: Payload[]): Promise<Payload[]> =>
    runCodecs(
      codecs,
      'decode',
      payloads.map((payload) => ({ ...payload, metadata: { ...payload.metadata } })),
    );
  const decodeOrKeep = async (payload: Payload): Promise<Payload> =>
    (await decode([payload]).catch(() => [payload]))[0];
  return {
    encode: (payloads) => runCodecs(codecs, 'encode', payloads),
    decode: async (payloads) =>
      decodes ? decode(payloads).catch(() => Promise.all(payloads.map(decodeOrKeep))) : payloads,
  };
}
