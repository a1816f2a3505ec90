import type { Payload } from '../model/values';
import { type Converter, toPayload } from './converter';
import type { PayloadConverter } from './payload-converter';

/** Gives what `to` would store, codecs included, for the values that `from` has made these payloads of. */
export async function transcode(payloads: Payload[], from: PayloadConverter, to: Converter): Promise<Payload[]> {
  const args =
    from === to.payloadConverter ? payloads : payloads.map((each) => to.toStored(from.fromPayload(each), 'value'));
  return (await to.encode({ args })).args.map(toPayload);
}
