import type * as Zod from 'zod';
import { checkName } from '../base/limits';
import type { Message } from '../engine/events';
import type { Headers } from '../model/interception';
import type { Converter } from '../payload/converter';
import { storeHeaders } from '../payload/headers';
import { checkJson, readJson } from '../schemas/read';

// The JSON messages of the public signal subject.

type Schemas = typeof import('../schemas/start');
export type SignalMessage = Zod.infer<Schemas['signalMessage']>;

const HINT = ' Send, for example: {"workflowId": "order-1", "name": "approve", "args": ["Ada"], "id": "approval-7"}';

let schema: Schemas['signalMessage'] | undefined;

/** Throws an error that says what is wrong with the body. */
export function parseSignalMessage(body: Uint8Array): SignalMessage {
  const json = readJson(body, 'The signal message', HINT);
  schema ??= (require('../schemas/start') as Schemas).signalMessage;
  const message = checkJson(schema, json, 'The signal message', HINT);
  checkName(message.workflowId, 'workflowId');
  if (message.id != null) checkName(message.id, 'id');
  return message;
}

export function toSignal(
  converter: Converter,
  { name, args }: Pick<SignalMessage, 'name' | 'args'>,
  headers: Headers,
): Message {
  return {
    name: checkName(name, 'The signal name'),
    args: converter.toStoredList(args ?? [], 'args'),
    headers: storeHeaders(headers),
  };
}
