import { type Client, WorkflowNotFoundError } from '../../sdk/client';
import { type Addressee, qualify, type Reply, REPLY_SIGNAL, serialOf } from '../../sdk/graph-jobs/job/protocol';
import type { ReplySender, WorkerMetadata } from './workers';

/** Sends a worker's further replies. One client's signals to a job arrive in the order sent. */
export class Replies implements ReplySender {
  /** For each worker call, the last reply that is still being sent. */
  private readonly last = new Map<string, Promise<unknown>>();

  constructor(
    private readonly client: Client,
    private readonly appId: string,
  ) {}

  /** A reply to a job that has ended is dropped. */
  async send({ guid, jid, gid, aid, dad }: WorkerMetadata, reply: Reply): Promise<void> {
    const addressee: Addressee = { gid, aid, dad, serial: serialOf(guid) };
    const sent = this.client.workflow.getHandle(qualify(this.appId, jid)).signal(REPLY_SIGNAL, addressee, reply);
    const finished = sent.catch(() => {});
    this.last.set(guid, finished);
    try {
      await sent;
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw error;
    } finally {
      if (this.last.get(guid) === finished) this.last.delete(guid);
    }
  }

  sending(guid: string): Promise<unknown> | undefined {
    return this.last.get(guid);
  }
}
