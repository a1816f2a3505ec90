// What a worker and a runner say to each other. A runner is a process or thread that runs isolated activities.
import { deserialize, serialize } from 'node:v8';
import type { LogLevel, LogMetadata } from '../../../base/logger';
import type { MetricSample } from '../../../model/metric-meter';
import type { StoredFailure, StoredPayload } from '../../../model/values';
import type { CancelReason, Info } from '../../../node/activities/context';
import type { NatsOptions } from '../../../storage/nats/options';

/** The file descriptor on which a runner process writes to its worker. */
export const MESSAGE_FD = 4;
const LENGTH_BYTES = 4;

export interface Setup {
  path: string;
  dataConverterPath?: string;
  converterPaths: { payloadConverterPath?: string; failureConverterPath?: string };
  /** Unset if the worker's connection cannot be made a second time. */
  client?: { connection: NatsOptions; namespace: string; identity: string };
  /** How many codecs the worker has. A client with fewer would store payloads in the clear. */
  codecCount: number;
}

export type Outcome = { result: StoredPayload } | { failure: StoredFailure };

export type ToRunner =
  | { kind: 'load'; setup: Setup }
  | { kind: 'run'; name: string; args: StoredPayload[]; info: Info; heartbeatDetails: StoredPayload }
  | { kind: 'cancel'; reason: CancelReason }
  | { kind: 'reply'; id: number; outcome: Outcome };

export interface Loaded {
  kind: 'loaded';
  /** For each of the module's functions, the names that it goes by. */
  activities: string[][];
  hasPayloadConverter: boolean;
  hasFailureConverter: boolean;
}

export type FromRunner =
  | Loaded
  /** A runner thread's id in the operating system. */
  | { kind: 'thread'; id: string }
  | { kind: 'heartbeat'; details?: StoredPayload }
  | { kind: 'log'; level: LogLevel; message: string; meta?: LogMetadata }
  | { kind: 'metric'; sample: MetricSample }
  /** A write to an output stream or, without a value, its `resume()`. It gets a reply. */
  | { kind: 'stream'; id: number; name: string; value?: StoredPayload }
  /** The function has returned a `Request` or `Response`, whose body the runner now reads. */
  | { kind: 'reading' }
  | { kind: 'end'; outcome: Outcome | 'completesLater' }
  /** Something that an attempt left running has thrown, so the runner must take no further attempt. */
  | { kind: 'strayError'; activityType: string; stack: string }
  /** The runner cannot go on. */
  | { kind: 'fatal'; reason: string; stack?: string };

export function toFrame(message: FromRunner): Buffer {
  const body = serialize(message);
  const frame = Buffer.concat([Buffer.alloc(LENGTH_BYTES), body]);
  frame.writeUInt32BE(body.length);
  return frame;
}

/** Returns a listener for a stream of frames. */
export function readFrames(onMessage: (message: FromRunner) => void): (chunk: Buffer) => void {
  let chunks: Buffer[] = [];
  let size = 0;
  let needed = LENGTH_BYTES;
  return (chunk) => {
    chunks.push(chunk);
    if ((size += chunk.length) < needed) return;
    let bytes = Buffer.concat(chunks);
    for (;;) {
      needed = LENGTH_BYTES + (bytes.length < LENGTH_BYTES ? 0 : bytes.readUInt32BE());
      if (bytes.length < needed) break;
      onMessage(deserialize(bytes.subarray(LENGTH_BYTES, needed)) as FromRunner);
      bytes = bytes.subarray(needed);
    }
    [chunks, size] = [[bytes], bytes.length];
  };
}
