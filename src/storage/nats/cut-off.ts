// A server that is cut off from its cluster keeps its clients and answers their pings, so only JetStream's silence shows
// it. But an election or a cluster that is down looks the same from there. What tells them apart is a second server: the
// connection moves only if a stream works through that server, and before and after that not through ours.
import { delay } from '../../base/clock';
import { systemClock } from '../system';
import { type ApiError, CONSUMER_NOT_FOUND, STREAM_NOT_FOUND } from './errors';
import { type ClusterPlacement, FOLLOWER_SILENCE_MS, hasQuorum } from './leader';
import type { Endpoint } from './options';
import { collectReplies } from './replies';
import type { SocketWire } from './socket-wire';
import type { Wire } from './wire';

const ANSWER_MS = 1_500;
const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 2_000;
/** Even if every server in turn looks better than the last, the connection is left to do some work in between. */
const PAUSE_AFTER_MOVE_MS = 10_000;

type Info = ClusterPlacement & { error?: ApiError };

export interface CutOffHost {
  readonly apiPrefix: string;
  newInbox(): string;
  onMoved(from: string, to: string): void;
}

/** Whether the reply to an info request shows that the server which was asked can reach the stream or consumer. */
export function showsReach(info: Info | undefined): boolean {
  if (!info) return false;
  if (info.error) return info.error.err_code === STREAM_NOT_FOUND || info.error.err_code === CONSUMER_NOT_FOUND;
  return hasQuorum(info);
}

/** The path that asks for the info of the stream or consumer that `path` acts on. */
function infoPathOf(path: string): string | undefined {
  const tokens = path.split('.');
  if (tokens.length < 3) return undefined;
  return tokens[0] === 'CONSUMER' ? `CONSUMER.INFO.${tokens.slice(-2).join('.')}` : `STREAM.INFO.${tokens.at(-1)}`;
}

/** Moves a connection off a server through which JetStream does not work. It does nothing until a call has failed. */
export class CutOffWatch {
  /** The API path that gives the info of the stream or consumer whose call failed last. */
  private suspect: string | undefined;
  private isChecking = false;

  constructor(
    private readonly wire: SocketWire,
    private readonly host: CutOffHost,
  ) {}

  /** `path` is that of a call to the JetStream API. */
  noteFailure(path: string): void {
    const infoPath = infoPathOf(path);
    if (!infoPath || !this.wire.connected || !this.wire.mayHavePeers) return;
    this.suspect = infoPath;
    if (!this.isChecking) void this.keepChecking();
  }

  /** Goes on for as long as calls fail. Nothing here keeps the process alive. */
  private async keepChecking(): Promise<void> {
    this.isChecking = true;
    for (let pauseMs = FIRST_PAUSE_MS; this.suspect !== undefined; pauseMs = Math.min(2 * pauseMs, MAX_PAUSE_MS)) {
      await delay(systemClock, pauseMs);
      const path = this.suspect;
      this.suspect = undefined;
      if (await this.moveIfCutOff(path)) await delay(systemClock, PAUSE_AFTER_MOVE_MS);
    }
    this.isChecking = false;
  }

  private async moveIfCutOff(path: string): Promise<boolean> {
    const { wire } = this;
    const { server_id: ownId, server_name: ownName } = wire.info;
    const isStuck = async (): Promise<boolean> =>
      wire.connected && !showsReach(await this.ask(wire, path)) && wire.connected && wire.info.server_id === ownId;
    if (!(await isStuck())) return false;
    for (const endpoint of wire.candidates()) {
      if (!(await this.worksThrough(endpoint, path))) continue;
      // By the second look, a leader that had only just lost its followers admits it. And if an election had just ended,
      // or our server was merely slow, ours answers too.
      const [isStillStuck] = await Promise.all([isStuck(), delay(systemClock, FOLLOWER_SILENCE_MS)]);
      if (!isStillStuck || !(await this.worksThrough(endpoint, path)) || !(await isStuck())) return false;
      if (!(await wire.moveTo(endpoint))) continue;
      this.host.onMoved(ownName, wire.info.server_name);
      return true;
    }
    return false;
  }

  private async worksThrough(endpoint: Endpoint, path: string): Promise<boolean> {
    const other = await this.wire.visit(endpoint);
    if (!other) return false;
    // Only the cluster's own leader answers INFO. Without this check, a stream with one replica would draw connections
    // to its server even when that is the one cut off.
    const [account, info] = await Promise.all([this.ask(other, 'INFO'), this.ask(other, path)]);
    other.close();
    return account !== undefined && !account.error && showsReach(info);
  }

  private async ask(wire: Wire, path: string): Promise<Info | undefined> {
    const question = { subject: this.host.apiPrefix + path, count: 1, timeoutMs: ANSWER_MS };
    return (await collectReplies<Info>(wire, this.host.newInbox(), question))[0];
  }
}
