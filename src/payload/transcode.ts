import { ValueError } from '../base/errors';
import { messageOf } from '../base/show';
import type { Payload } from '../model/values';
import { type Converter, defaultConverter, toPayload } from './converter';

/** The value is to blame, so trying again would not help. */
export class UnconvertibleError extends ValueError {}

/** Gives what `to` would store, codecs included, for the values of the default converter's payloads. */
export async function transcode(payloads: Payload[], to: Converter): Promise<Payload[]> {
  const args = convertOrRefuse(() => payloads.map((each) => to.toStored(defaultConverter.fromStored(each), 'value')));
  return (await to.encode({ args })).args.map(toPayload);
}

/** Tells a payload converter's refusal from the failure of a codec, which may pass. */
export function convertOrRefuse<T>(convert: () => T): T {
  try {
    return convert();
  } catch (cause) {
    throw new UnconvertibleError(messageOf(cause), cause);
  }
}
