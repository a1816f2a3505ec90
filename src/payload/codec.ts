import { PayloadConverterError } from '../base/errors';
import type { Payload } from '../model/values';
import { checkPayload } from './stored';

/**
 * Changes payloads on their way to and from the store, outside workflow code. Each method returns one payload for
 * each that it is given, in order, and `decode` passes on unchanged those that it does not recognise.
 */
export interface PayloadCodec {
  encode(payloads: Payload[]): Promise<Payload[]>;
  decode(payloads: Payload[]): Promise<Payload[]>;
}

/** Encodes in list order, or decodes in the reverse. */
export async function runCodecs(
  codecs: readonly PayloadCodec[],
  direction: keyof PayloadCodec,
  payloads: Payload[],
): Promise<Payload[]> {
  const count = payloads.length;
  let current = payloads;
  for (const codec of direction === 'encode' ? codecs : codecs.toReversed()) {
    const output = await codec[direction](current);
    const source = `A payload codec's ${direction}()`;
    if (!Array.isArray(output) || output.length !== count) {
      throw new PayloadConverterError(`${source} must return one payload for each of the ${count} it was given.`);
    }
    current = Array.from(output, (payload) => checkPayload(payload, source));
  }
  return current;
}
