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

/** MessagePack's type of a string of up to 255 bytes. */
const SHORT_STRING = 0xd9;

const packr = new Packr({ useRecords: false, useToJSON: false, variableMapSize: true });

/** Packs a user's value. `path` names it in the `ValueError` thrown when some part cannot be stored. */
export function packValue(value: unknown, path: string): Uint8Array {
  const bytes = packWith(packr, flatten(value, path));
  if (bytes.length > MAX_PAYLOAD_BYTES) throw tooLarge(path);
  return bytes;
}

export function unpackValue<T>(bytes: Uint8Array): T {
  try {
    const view = viewOf(bytes);
    // A lone string, such as an id, is a common result, and msgpackr takes far longer to set itself up than to read it.
    if (view[0] === SHORT_STRING && view[1] === view.length - 2) return view.toString('utf8', 2) as T;
    if (mayExceed(view.length, MAX_STORED_VALUES) && countPackedValues(view, MAX_STORED_VALUES) > MAX_STORED_VALUES)
      refuseValues('It', MAX_STORED_VALUES);
    return revive(unpackWith(packr, view)) as T;
  } catch (error) {
    throw new PayloadConverterError(`Cannot read a ${MSGPACK_ENCODING} payload: ${messageOf(error)}`, error);
  }
}
