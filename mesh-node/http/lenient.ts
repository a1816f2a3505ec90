import { Client } from '../../src/sdk/client';
import type { Payload, StoredFailure, StoredPayload } from '../../src/model/values';
import { type PayloadCodec, runCodecs } from '../../src/payload/codec';
import { Converter, toPayload } from '../../src/payload/converter';
import { Unread } from '../../src/payload/json-views';

/**
 * A copy of `client` that gives `Unread` for a payload that it cannot decode, in place of failing the whole read. It
 * writes exactly as `client` does.
 */
export function lenientClient(client: Client): Client {
  const dataConverter = new LenientConverter(client.core.converter);
  const { connection, options } = client;
  return new Client({ ...options, address: undefined, connection, dataConverter: dataConverter as object });
}

class LenientConverter extends Converter {
  constructor({ payloadConverter, failureConverter, payloadCodecs, hasCodecs }: Converter) {
    super({ payloadConverter, failureConverter, payloadCodecs: hasCodecs ? [lenientCodec(payloadCodecs)] : [] });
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
    let link: unknown = error;
    for (let stored: StoredFailure | undefined = failure; stored && link; stored = stored.cause) {
      const hidden = this.fromStored(stored.encodedAttributes);
      if (hidden instanceof Unread) Object.assign(link, { encodedAttributes: hidden });
      link = (link as Error).cause;
    }
    return error;
  }
}

function lenientCodec(codecs: readonly PayloadCodec[]): PayloadCodec {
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
    decode: (payloads) => decode(payloads).catch(() => Promise.all(payloads.map(decodeOrKeep))),
  };
}
