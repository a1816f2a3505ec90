import type { EventOf, RunEvent } from '../../../src/engine/events';
import type { Head, Run } from '../../../src/engine/head';
import { SCHEDULE_WORKFLOW_TYPE } from '../../../src/engine/schedule-ids';
import { loadConverter } from '../../../src/payload/converter';
import { partsPrefix, unpackChunk } from '../../../src/storage/journals';
import { decode, openEnvelope } from '../../../src/storage/records';
import { APP_ID } from '../../chaos/manifest';
import type { SimProcess } from './process';
import type { World } from './world';

const converter = loadConverter(undefined);

export function valueOf(payload: Parameters<typeof converter.fromStored>[0]): any {
  return converter.fromStored(payload);
}

/** A point in true time. Steps tell apart what happens within one millisecond. */
export interface Moment {
  step: number;
  elapsedMs: number;
}

export type Committed<Event = RunEvent> = Event & { committed: Moment };

/** Everything that was ever committed for one run. */
export class RunRecord {
  readonly events: Committed[] = [];
  chunks: Uint8Array[] = [];
  /** How many commits in a row have recorded nothing. */
  emptyCommits = 0;
  /** The latest time that the clock of any of its writers has shown at a commit, even one that recorded nothing. */
  writtenAtMs = 0;

  constructor(
    readonly workflowId: string,
    public header: Run,
  ) {}

  get isOpen(): boolean {
    return this.header.status === 'RUNNING';
  }

  /** It began with a copy of another run's journal. */
  get isReset(): boolean {
    return (this.events[0] as EventOf<'started'>).seed !== this.header.runId;
  }

  get isSchedule(): boolean {
    return this.header.workflowType === SCHEDULE_WORKFLOW_TYPE;
  }

  get isJob(): boolean {
    return this.header.taskQueue === APP_ID;
  }

  get name(): string {
    return `run ${this.header.runId.slice(0, 8)} of "${this.workflowId}"`;
  }

  all<Type extends RunEvent['type']>(type: Type): Committed<EventOf<Type>>[] {
    return this.events.filter((event) => event.type === type) as Committed<EventOf<Type>>[];
  }

  find<Type extends RunEvent['type']>(type: Type, seq?: number): Committed<EventOf<Type>> | undefined {
    return this.all(type).find((event) => seq === undefined || (event as { seq?: number }).seq === seq);
  }
}

/** What one commit did to one run. */
export interface Commit {
  writer: SimProcess;
  run: RunRecord;
  /** The events that are new. */
  events: Committed[];
  /** Whether it dropped or replaced events that were committed before. */
  rewrites: boolean;
}

/** One call of an activity's function. */
export interface Execution {
  id: number;
  process: SimProcess;
  runId: string;
  seq: number;
  attempt: number;
  isLocal: boolean;
  taskQueue: string;
  activityType: string;
  fairnessKey?: string;
  beganAtMs: number;
  /** When the server sent the task to this process. */
  handedOut?: Moment;
  hasEnded: boolean;
  hasSucceeded?: boolean;
}

/** The simulator's own books: it reads every write as the server takes it, and forgets nothing. */
export class Ledger {
  /** By run id, in the order they began. */
  readonly runs = new Map<string, RunRecord>();
  readonly heads = new Map<string, Head>();
  readonly executions: Execution[] = [];
  /** Each is told who makes the commit that comes after so many others. */
  watchers: { commits: number; arm(writer: SimProcess): unknown }[] = [];
  lastCommitAtMs = 0;
  private readonly parts = new Map<string, Uint8Array>();
  private readonly segments = new Map<string, Uint8Array[]>();
  private readonly progressKeys = new Set<string>();
  private readonly deliveries = new Map<string, Moment>();

  constructor(private readonly world: World) {}

  get moment(): Moment {
    return { step: this.world.time.steps, elapsedMs: this.world.time.elapsed() };
  }

  runsOf(workflowId: string): RunRecord[] {
    return [...this.runs.values()].filter((run) => run.workflowId === workflowId);
  }

  chain(chainId: string): RunRecord[] {
    return [...this.runs.values()].filter((run) => run.header.chainId === chainId);
  }

  get openRuns(): RunRecord[] {
    return [...this.runs.values()].filter((run) => run.isOpen);
  }

  /** Whether a commit has ever named the part, or the segment that it is a piece of. */
  wasNamed(key: string): boolean {
    return this.segments.has(key.split('.', 4).join('.'));
  }

  /** Whether the activity's progress record has ever been written. */
  wasClaimed(runId: string, seq: number): boolean {
    return this.progressKeys.has(`activity.${runId}.${seq}.progress`);
  }

  noteDelivery(process: SimProcess, key: string, sent: Moment): void {
    this.deliveries.set(`${process.name} ${key.slice(key.indexOf('.') + 1)}`, sent);
  }

  noteExecution(begun: Omit<Execution, 'id' | 'beganAtMs' | 'handedOut' | 'hasEnded'>): Execution {
    const { process, runId, seq, attempt } = begun;
    const handedOut = this.deliveries.get(`${process.name} ${runId}.${seq}`);
    const execution = {
      ...begun,
      id: this.executions.length,
      beganAtMs: this.moment.elapsedMs,
      handedOut,
      hasEnded: false,
    };
    this.executions.push(execution);
    this.world.trace.add(process.name, `RUNS activity ${runId}.${seq}, attempt ${attempt}`);
    this.world.check('onExecution', execution);
    return execution;
  }

  noteWrite(writer: SimProcess, key: string, value: Uint8Array): void {
    if (key.startsWith('part.')) this.parts.set(key, value);
    if (key.endsWith('.progress')) this.progressKeys.add(key);
    if (!key.startsWith('head.')) return;
    const head = decode<Head>(value, key);
    this.heads.set(head.workflowId, head);
    this.watchers = this.watchers.filter((watcher) => watcher.commits-- > 0 || void watcher.arm(writer));
    this.lastCommitAtMs = this.world.time.elapsed();
    for (const header of [...(head.retired ?? []), ...(head.run ? [head.run] : [])]) {
      this.noteRun(writer, head.workflowId, header);
    }
  }

  private noteRun(writer: SimProcess, workflowId: string, header: Run): void {
    const run = this.runs.get(header.runId) ?? new RunRecord(workflowId, header);
    this.runs.set(header.runId, run);
    const chunks = [...this.sealedChunks(partsPrefix(workflowId, header.runId), header.segments), ...header.tail];
    const rewrites = run.chunks.some((chunk, index) => !chunks[index] || Buffer.compare(chunk, chunks[index]) !== 0);
    const committed = this.moment;
    const events = chunks
      .slice(run.chunks.length)
      .flatMap((chunk) => unpackChunk(header, chunk))
      .map((event) => Object.assign(event, { committed }));
    run.header = header;
    run.chunks = chunks;
    run.writtenAtMs = Math.max(run.writtenAtMs, writer.clock.now(), events.at(-1)?.atMs ?? 0);
    run.events.push(...events);
    const summary = events.map((event) => ('seq' in event ? `${event.type}:${event.seq}` : event.type)).join(' ');
    const pause = header.paused ? ` paused: ${header.paused.failure.message.slice(0, 80)}` : '';
    this.world.trace.add(writer.name, `COMMITS ${run.name} [${summary}]${pause}`);
    this.world.check('onCommit', { writer, run, events, rewrites });
  }

  private sealedChunks(prefix: string, ids: string[] = []): Uint8Array[] {
    return ids.flatMap((id) => {
      const key = `${prefix}.${id}`;
      if (!this.segments.has(key)) {
        const { chunks, earlier } = this.readPart<{ chunks: Uint8Array[]; earlier?: string[] }>(key);
        this.segments.set(key, [...this.sealedChunks(prefix, earlier), ...chunks]);
      }
      return this.segments.get(key)!;
    });
  }

  private readPart<T>(key: string): T {
    const [, value, blob] = openEnvelope<T>(this.parts.get(key)!, key);
    if (!blob) return value;
    const pieces = Array.from({ length: blob.chunks }, (_, index) => this.parts.get(`${blob.key}.${index}`)!);
    return decode<T>(Buffer.concat(pieces), key);
  }
}
