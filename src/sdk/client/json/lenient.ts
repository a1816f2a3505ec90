import { Client } from '../client';
import type { Payload } from '../../../model/values';
import { type PayloadCodec, runCodecs } from '../../../payload/codec';
import type { Converter } from '../../../payload/converter';
import { LenientConverter } from '../../../payload/lenient-converter';

/**
 * A copy of `client` that gives `Unread` for a payload that it cannot decode, in place of failing the whole read. It
 * writes exactly as `converter` does. Without `decodes`, it reads as if it had no codec.
 */
export function lenientClient(client: Client, decodes = true, converter: Converter = client.core.converter): Client {
  const { payloadConverter, failureConverter, payloadCodecs, hasCodecs } = converter;
  const dataConverter = new LenientConverter({
    payloadConverter,
    failureConverter,
    payloadCodecs: hasCodecs ? [lenientCodec(payloadCodecs, decodes)] : [],
  });
  dataConverter.writesAs = converter;
  const { connection, options } = client;
  return new Client({ ...options, address: undefined, connection, dataConverter: dataConverter as object });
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
