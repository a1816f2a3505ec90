import {
  type CipherGCMTypes,
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  type KeyObject,
  randomBytes,
} from 'node:crypto';
import { PayloadConverterError, ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { Payload } from '../../model/values';
import type { PayloadCodec } from '../codec';
import { dataOf, encodingOf, METADATA_ENCODING_KEY, metadataText } from '../metadata';
import { isBytes } from '../stored';
import { pack, unpack } from '../wire';

const checkOptions = knownOptions('AesGcmCodec', ['keys', 'currentKeyId']);

/** The keys of an `AesGcmCodec`. */
export interface AesGcmCodecOptions {
  /** Keys of 16, 24 or 32 random bytes, by id. Keep a retired key for as long as runs that used it are retained. */
  keys: Record<string, Uint8Array>;
  /** The key that encrypts. To rotate, add the new key everywhere first, and only then name it here. */
  currentKeyId: string;
}

const ENCODING = 'binary/aes-gcm';
const KEY_ID = 'encryption-key-id';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

type Key = { secret: KeyObject; algorithm: CipherGCMTypes; associatedData: Buffer };

/**
 * Encrypts and authenticates each payload, its metadata included. Payloads that are not encrypted are read as they
 * are. Nonces are random, so rotate a key before it has encrypted 2^32 payloads.
 */
export class AesGcmCodec implements PayloadCodec {
  // These fields are private at run time too, so that logging a worker's options shows no key.
  readonly #keys = new Map<string, Key>();
  readonly #currentKeyId: string;

  constructor(options: AesGcmCodecOptions) {
    checkOptions(options);
    const { keys, currentKeyId } = options;
    for (const [id, bytes] of Object.entries(keys ?? {})) {
      checkName(id, 'A key id');
      if (!isBytes(bytes) || ![16, 24, 32].includes(bytes.byteLength)) {
        throw new ValueError(`Key ${show(id)} must be a Uint8Array of 16, 24 or 32 bytes, such as randomBytes(32).`);
      }
      const algorithm = `aes-${bytes.byteLength * 8}-gcm` as CipherGCMTypes;
      this.#keys.set(id, {
        secret: createSecretKey(bytes),
        algorithm,
        associatedData: Buffer.from(`${ENCODING}:${id}`),
      });
    }
    if (!this.#keys.has(currentKeyId)) {
      throw new ValueError(
        `currentKeyId ${show(currentKeyId)} must be one of the ids in keys: ${show([...this.#keys.keys()])}.`,
      );
    }
    this.#currentKeyId = currentKeyId;
  }

  /** @internal See `fingerprintOf`. It is the same for two codecs that have the same keys. */
  get fingerprint(): string {
    const checks = [...this.#keys].map(([id, { secret }]) => createHmac('sha256', secret).update(id).digest('hex'));
    return checks.toSorted().join();
  }

  async encode(payloads: Payload[]): Promise<Payload[]> {
    return payloads.map((payload) => this.encrypt(payload));
  }

  async decode(payloads: Payload[]): Promise<Payload[]> {
    return payloads.map((payload) => (encodingOf(payload) === ENCODING ? this.decrypt(payload) : payload));
  }

  private key(id: string): Key {
    const key = this.#keys.get(id);
    if (key) return key;
    throw new PayloadConverterError(`Cannot decrypt a payload without key ${show(id)}. Add it to AesGcmCodec's keys.`);
  }

  private encrypt({ metadata, data }: Payload): Payload {
    const { secret, algorithm, associatedData } = this.key(this.#currentKeyId);
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(algorithm, secret, nonce, { authTagLength: TAG_BYTES }).setAAD(associatedData);
    return {
      metadata: { [METADATA_ENCODING_KEY]: Buffer.from(ENCODING), [KEY_ID]: Buffer.from(this.#currentKeyId) },
      data: Buffer.concat([nonce, cipher.update(pack({ metadata, data })), cipher.final(), cipher.getAuthTag()]),
    };
  }

  private decrypt(payload: Payload): Payload {
    const id = metadataText(payload, KEY_ID) ?? '';
    const { secret, algorithm, associatedData } = this.key(id);
    const data = dataOf(payload);
    try {
      const decipher = createDecipheriv(algorithm, secret, data.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
      decipher.setAAD(associatedData).setAuthTag(data.subarray(-TAG_BYTES));
      return unpack(Buffer.concat([decipher.update(data.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]));
    } catch (error) {
      throw new PayloadConverterError(
        `Cannot decrypt a payload: it was altered, or key ${show(id)} is not the one that encrypted it.`,
        error,
      );
    }
  }
}
