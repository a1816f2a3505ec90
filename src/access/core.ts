import { Sequencer } from '../base/parallel';
import { readSwitch } from '../base/switches';
import type { WaitLimit } from '../base/wait-limit';
import { type Converter, type DataConverter, loadConverter } from '../payload/converter';
import { checkSearchOptions, type SearchOptions } from '../search/options';
import { audited } from '../storage/audit/audited';
import type { Action, Actor, AuditDetails } from '../storage/audit/records';
import type { Mesh } from '../storage/mesh';
import { OUTAGE_MS, retryStoreFor } from '../storage/retries';
import { currentActor } from './acting';
import { currentLimit, withinLimit } from './call-limits';
import { type Connection, connectionFor, defaultIdentity } from './connection';
import { toServiceError } from './errors';
import type { AccessFeature } from './feature-access';
import { type Access, Sender } from './sender';

/** What every kind of client takes. */
export interface BaseClientOptions {
  /** Without one, the client makes its own to `address` when it is first used. */
  connection?: Connection;
  /** One or more NATS servers. The default is `JETMESH_ADDRESS`, or else `127.0.0.1:4222`. */
  address?: string | string[];
  /** `default` by default. */
  namespace?: string;
  /** Who this client says it is, in histories and the audit log. The process id and host name by default. */
  identity?: string;
  /** Refuses an operator's action that the audit log cannot record. By default it goes ahead, with a process warning. */
  requireAudit?: boolean;
  /** It must be the same as the workers'. By default values are stored as MessagePack, with no codec. */
  dataConverter?: DataConverter;
  /** Where the index for lists and counts is kept. */
  search?: SearchOptions;
}

export const BASE_CLIENT_OPTIONS = [
  'connection',
  'address',
  'namespace',
  'identity',
  'requireAudit',
  'dataConverter',
  'search',
] as const;

/** What one call of a client works with. */
export interface Call extends Access {
  readonly converter: Converter;
  readonly actor: Actor;
  readonly awaitClose?: ClientCore['awaitClose'];
}

const senders = new WeakMap<Mesh, Sender>();

/** What the parts of a client share. */
export class ClientCore {
  readonly connection: Connection;
  readonly namespace: string;
  readonly identity: string;
  readonly converter: Converter;
  readonly search: SearchOptions;
  /** Whose calls these are, unless `actingAs` says otherwise. */
  readonly actor: Actor;
  private readonly byWorkflow = new Sequencer();
  /** Set after the first call. */
  openedMesh: Mesh | undefined;
  /** Wraps each wait for a run to close, which is when a test environment may skip time. */
  awaitClose?: <T>(wait: Promise<T>) => Promise<T>;

  constructor(
    options: BaseClientOptions,
    readonly features: readonly AccessFeature[],
  ) {
    this.connection = connectionFor(options);
    this.namespace = options.namespace ?? 'default';
    this.search = checkSearchOptions(options.search ?? {});
    this.identity = options.identity ?? defaultIdentity();
    const warn = (message: string): void => process.emitWarning(message, { code: 'JETMESH_UNAUDITED' });
    this.actor = { identity: this.identity, via: 'client', requireAudit: readSwitch(options.requireAudit), warn };
    this.converter = loadConverter(options.dataConverter, this.connection.backend.clock);
  }

  /** Keeps the process alive while `work` runs, and gives it a retry policy that outlasts a short outage. */
  call<T>(work: (call: Call) => Promise<T>): Promise<T> {
    return withinLimit(this.perform(work, currentLimit(), this.currentActor(), this.connection.keyed));
  }

  /** A call that is an operator's action, and so goes into the audit log. */
  act<T>(action: Action, work: (call: Call) => Promise<T>, summarize?: (result: T) => AuditDetails): Promise<T> {
    return this.call((call) => audited(call, action, () => work(call), summarize));
  }

  private currentActor(): Actor {
    const given = currentActor();
    return given ? { ...this.actor, ...given } : this.actor;
  }

  private async perform<T>(
    work: (call: Call) => Promise<T>,
    limit: WaitLimit | undefined,
    actor: Actor,
    keyed: Connection | undefined,
  ): Promise<T> {
    limit?.throwIfEnded();
    const release = (keyed ?? this.connection).backend.hold();
    try {
      const mesh = keyed
        ? await keyed.openMesh(this.namespace)
        : (this.openedMesh ??= await this.connection.openMesh(this.namespace));
      if (mesh.format.isDue) await mesh.format.check();
      let sender = senders.get(mesh);
      if (!sender) senders.set(mesh, (sender = new Sender(mesh, this.features)));
      return await work({
        mesh,
        sender,
        actor,
        features: this.features,
        converter: this.converter,
        awaitClose: this.awaitClose,
        storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS),
      });
    } catch (error) {
      throw toServiceError(error);
    } finally {
      release();
    }
  }

  /** Requests to one workflow id go one at a time, so they arrive in the order made even if none is awaited. */
  callInOrder<T>(workflowId: string, work: (call: Call) => Promise<T>): Promise<T> {
    const [limit, actor, keyed] = [currentLimit(), this.currentActor(), this.connection.keyed];
    return withinLimit(this.byWorkflow.run(workflowId, () => this.perform(work, limit, actor, keyed)));
  }
}
