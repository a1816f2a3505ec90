import { type StartRequest, toStartRequest } from '../../access/start-message';
import { convertOrRefuse } from '../../payload/transcode';
import type { Entry } from '../../storage/store';
import type { ActorContext } from '../driver/context';

/** Encodes a start message for the run that it will reach. `request` is what this node's converter has made of it. */
export async function encodeStart(context: ActorContext, entry: Entry, request: StartRequest): Promise<StartRequest> {
  const converter = await context.converters.ofStart(request, context.storeRetry);
  if (converter === context.converters.own) return converter.encode(request);
  return converter.encode(convertOrRefuse(() => toStartRequest(context, converter, request.spec.taskQueue, entry)));
}
