import { Packr } from './msgpackr';
import { PayloadConverterError } from '../base/errors';
import { MAX_PAYLOAD_BYTES } from '../base/limits';
import { messageOf } from '../base/show';
import { MAX_STORED_VALUES, mayExceed, refuseValues } from '../base/value-limit';
import { packWith, unpackWith, viewOf } from './bytes';
import { countPackedValues } from './count-values';
import { flatten, tooLarge } from './flatten';
import { revive } from './revive';

export const MSGPACK_ENCODING = 'binary/msgpack';

/** MessagePack's types of a string of up to 31 bytes, and of up to 255. */
const TINY_STRING = 0xa0;
const SHORT_STRING = 0xd9;
const IS_ASCII = /^[ -~]*$/;

const packr = new Packr({ useRecords: false, useToJSON: false, variableMapSize: true });

/** Packs a user's value. `path` names it in the `ValueError` thrown when some part cannot be stored. */
export function packValue(value: unknown, path: string): Uint8Array {
  if (typeof value === 'string' && value.length <= 0xff && IS_ASCII.test(value)) return packShortString(value);
  const bytes = packWith(packr, flatten(value, path));
  if (bytes.length > MAX_PAYLOAD_BYTES) throw tooLarge(path);
  return bytes;
}

/** A lone string, such as an id, is a common value, and msgpackr takes far longer to set itself up than to write it. */
function packShortString(text: string): Uint8Array {
  const { length } = text;
  const first = length < 32 ? 1 : 2;
  const bytes = Buffer.allocUnsafe(first + length);
  bytes[0] = length < 32 ? TINY_STRING | length : SHORT_STRING;
  if (length >= 32) bytes[1] = length;
  for (let index = 0; index < length; index++) bytes[first + index] = text.charCodeAt(index);
  return bytes;
}

export function unpackValue<T>(bytes: Uint8Array): T {
  try {
    if (bytes[0] === SHORT_STRING && bytes[1] === bytes.length - 2)
      return (Buffer.isBuffer(bytes) ? bytes : viewOf(bytes)).toString('utf8', 2) as T;
    const view = viewOf(bytes);
    if (mayExceed(view.length, MAX_STORED_VALUES) && countPackedValues(view, MAX_STORED_VALUES) > MAX_STORED_VALUES)
      refuseValues('It', MAX_STORED_VALUES);
    return revive(unpackWith(packr, view)) as T;
  } catch (error) {
    throw new PayloadConverterError(`Cannot read a ${MSGPACK_ENCODING} payload: ${messageOf(error)}`, error);
  }
}
