// The one piece of Temporal's `@temporalio/proto` that codecs use: nesting a payload in another.
import type { Payload as StoredPayload } from '../../model/values';
import { checkPayload } from '../../payload/stored';
import { pack, unpack } from '../../payload/wire';

/**
 * Packs a whole payload into bytes and back, for a codec that nests one in another. Only this `decode` reads the bytes,
 * which are MessagePack and not protobuf.
 */
export namespace temporal.api.common.v1 {
  export type IPayload = StoredPayload;

  /** The bytes are msgpack, not protobuf: only this `decode` reads them. */
  export const Payload = {
    encode: (payload: IPayload): { finish(): Uint8Array } => ({
      finish: () => pack(checkPayload(payload, 'A codec')),
    }),
    decode: (bytes: Uint8Array): IPayload => checkPayload(unpack(bytes), 'A codec'),
  };
}
