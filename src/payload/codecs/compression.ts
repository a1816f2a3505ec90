import { promisify } from 'node:util';
import { deflate, inflate } from 'node:zlib';
import { PayloadConverterError, ValueError } from '../../base/errors';
import { MAX_PAYLOAD_BYTES } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { messageOf, show } from '../../base/show';
import type { Payload } from '../../model/values';
import type { PayloadCodec } from '../codec';
import { dataOf, encodingOf, payloadOf } from '../metadata';
import { pack, unpack } from '../wire';

/** The options of a `CompressionCodec`. */
export interface CompressionCodecOptions {
  /** Smaller payloads are left as they are. Default 1,024. */
  thresholdBytes?: number;
}

const checkOptions = knownOptions('CompressionCodec', ['thresholdBytes']);

const ENCODING = 'binary/zlib+msgpack';
/** The largest payload, and room for its metadata. */
const MAX_INFLATED_BYTES = MAX_PAYLOAD_BYTES + 64 * 1024;
const deflateAsync = promisify(deflate);
const inflateAsync = promisify(inflate);

/**
 * Compresses payloads with zlib, unless that would not make them smaller. List it before an encryption codec, because
 * encrypted data does not compress.
 */
export class CompressionCodec implements PayloadCodec {
  /** @internal See `fingerprintOf`. Any instance reads what any other wrote. */
  readonly fingerprint: string = ENCODING;
  private readonly thresholdBytes: number;

  constructor(options: CompressionCodecOptions = {}) {
    checkOptions(options);
    const { thresholdBytes = 1024 } = options;
    if (!Number.isInteger(thresholdBytes) || thresholdBytes < 0) {
      throw new ValueError(`thresholdBytes must be a whole number of bytes, but is ${show(thresholdBytes)}.`);
    }
    this.thresholdBytes = thresholdBytes;
  }

  encode(payloads: Payload[]): Promise<Payload[]> {
    return oneAtATime(payloads, (payload) => this.compress(payload));
  }

  decode(payloads: Payload[]): Promise<Payload[]> {
    return oneAtATime(payloads, expand);
  }

  private async compress(payload: Payload): Promise<Payload> {
    const size = payload.data?.length ?? 0;
    if (size < this.thresholdBytes) return payload;
    const packed = pack({ metadata: payload.metadata, data: payload.data });
    // `expand` would refuse to inflate a payload this large.
    if (packed.length > MAX_INFLATED_BYTES) return payload;
    const data = await deflateAsync(packed);
    return data.length < size ? payloadOf(ENCODING, data) : payload;
  }
}

async function expand(payload: Payload): Promise<Payload> {
  if (encodingOf(payload) !== ENCODING) return payload;
  try {
    return unpack(await inflateAsync(dataOf(payload), { maxOutputLength: MAX_INFLATED_BYTES }));
  } catch (error) {
    const isTooLarge = (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
    const reason = isTooLarge ? `it grows past the limit of ${MAX_PAYLOAD_BYTES / 2 ** 20} MiB` : messageOf(error);
    throw new PayloadConverterError(`Cannot decompress a payload: ${reason}.`, error);
  }
}

/** Changes payloads in sequence, because each zlib stream takes a few hundred KiB and a batch may have thousands. */
async function oneAtATime(payloads: Payload[], change: (payload: Payload) => Promise<Payload>): Promise<Payload[]> {
  const changed: Payload[] = [];
  for (const payload of payloads) changed.push(await change(payload));
  return changed;
}
