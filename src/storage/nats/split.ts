// A leaf node with a JetStream domain of its own keeps API calls and buckets to itself, but passes on all other
// subjects. If a namespace had streams on both sides, each would store the other's messages, and start its workflows a
// second time.
import { namespaceToken } from '../names';
import { isDenial, StoreError } from '../store';
import { hasApiCode, STREAM_NOT_FOUND } from './errors';
import type { Link } from './link';
import { collectReplies } from './replies';

const ANSWER_MS = 1_000;
/** Where nothing is wrong, the wait for a second answer always runs out. So it is short. */
const SECOND_ANSWER_MS = 400;

/** Finds out whether another JetStream domain has a namespace, by who answers on the namespace's start subject. */
export class SplitCheck {
  private checking: Promise<void> | undefined;
  private isKnownWhole = false;

  constructor(
    private readonly link: Link,
    private readonly namespace: string,
    private readonly startStream: string,
  ) {}

  /** Throws if the namespace is in another domain and not in ours. */
  beforeCreating(): Promise<void> {
    return (this.checking ??= this.checkNotElsewhere().finally(() => (this.checking = undefined)));
  }

  /** Throws if the namespace is in two domains already, and the user has not said which of them is meant. */
  async beforeServing(): Promise<void> {
    const { options, serverDomain } = this.link;
    this.isKnownWhole ||=
      Boolean(options.domain) || !serverDomain || (await this.countStreams(2, SECOND_ANSWER_MS)) < 2;
    if (this.isKnownWhole) return;
    throw new StoreError(
      'refused',
      `The namespace "${this.namespace}" has streams both in the JetStream domain "${serverDomain}" and in another ` +
        'one across a leaf node, which splits the mesh. Delete its streams in one of them, and give the name of the ' +
        'other as the domain option, --domain or JETMESH_DOMAIN.',
    );
  }

  private async checkNotElsewhere(): Promise<void> {
    // It is asked twice, since the stream may have been deleted between the two questions, as a restore does.
    for (let round = 0; round < 2; round++)
      if ((await this.countStreams(1, ANSWER_MS)) === 0 || (await this.isStreamOurs())) return;
    const domain = this.link.options.domain || this.link.serverDomain;
    throw new StoreError(
      'refused',
      `The namespace "${this.namespace}" is in another JetStream domain, across a leaf node. Creating it in ` +
        `${domain ? `the domain "${domain}"` : "this server's JetStream"} too would split the mesh. Give the name of ` +
        'the domain that has it as the domain option, --domain or JETMESH_DOMAIN, or use another namespace.',
    );
  }

  /** Each stream on the subject refuses this message because of its header, and so shows itself and stores nothing. */
  private async countStreams(count: number, timeoutMs: number): Promise<number> {
    const { link } = this;
    const question = {
      subject: `jetmesh.${namespaceToken(this.namespace)}.start.-`,
      headers: 'Nats-Expected-Stream: -\r\n',
    };
    const asking = collectReplies<{ stream?: string }>(link.wire, link.newInbox(), { ...question, count, timeoutMs });
    return (await link.keepAlive.during(asking)).filter(({ stream }) => stream === this.startStream).length;
  }

  private isStreamOurs(): Promise<boolean> {
    return this.link.api(`STREAM.INFO.${this.startStream}`).then(
      () => true,
      (error: unknown) => {
        if (hasApiCode(error, STREAM_NOT_FOUND)) return false;
        // A login that may not ask has no way to tell.
        return isDenial(error) || Promise.reject(error);
      },
    );
  }
}
