import type { Activity, Graph, SchemaCheck, Transition } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import { mergeLeaves } from '../mapping/job-data';
import { isFields } from '../mapping/values';
import { textOf } from './addressing';
import {
  codeOf,
  type ErrorData,
  errorDataOf,
  errorReply,
  hookToken,
  type InterruptOptions,
  type Reply,
} from './protocol';
import { frameOf } from './scope';
import { type Frame, type Instance, type JobState, type Step, type Wait, waitKey } from './state';

const MAX_OPEN = 50_000;
const FAILED_STEP_CODE = 597;

/** What the interpreter needs from the job that it runs in. */
export interface Environment {
  now(): number;
  scopeAt(frame: Frame): Scope;
  /** Sends a worker or a child its input, or arms a hook. The reply comes as a later step. */
  begin(wait: Wait, scope: Scope): void;
  signal(activity: Activity, scope: Scope): void;
  interrupt(jobId: string | undefined, options: InterruptOptions): void;
  /** Notes, for `export`, that an activity has written its data. */
  record(frame: Frame): void;
  emit(): void;
  /** Publishes the job's output as final, although activities may still be open. */
  announce(): void;
}

/** The rules by which a job moves through its graph. It neither waits nor sends. */
export class Interpreter {
  constructor(
    private readonly graph: Graph,
    private readonly state: JobState,
    private readonly job: Environment,
  ) {}

  start(payload: unknown, prepare: (scope: Scope) => void): void {
    const frame = this.open(this.graph.trigger, undefined);
    frame.output = payload;
    frame.instance.replies++;
    this.guard(frame, true, () => {
      const scope = this.job.scopeAt(frame);
      prepare(scope);
      const refusal = checkSchema(this.graph.trigger.schemas.input, payload, 400, 'The payload');
      if (refusal) return this.fail(frame, errorDataOf(refusal), true);
      this.write(frame, scope);
      this.finish(frame, this.choose(frame, scope, 200), true);
    });
  }

  take(step: Step): void {
    if ('next' in step) {
      const frame = this.open(this.graph.activities.get(step.next)!, step.frame);
      return this.guard(frame, true, () => this.enter(frame));
    }
    this.guard(step.frame, step.reply.status !== 'pending', () => this.receive(step.frame, step.reply));
  }

  private open(activity: Activity, parent: Frame | undefined): Frame {
    const instance: Instance = { activity, parent, replies: 0, createdMs: this.job.now() };
    const addressOf = (): string => `${parent?.address ?? ''},${instance.replies}`;
    // Two transitions can lead to the same activity at the same address while it still waits, so skip addresses in use.
    while (this.state.waits.size > 0 && this.state.waits.has(waitKey(activity.id, addressOf()))) instance.replies++;
    const tally = this.state.tally(activity.id);
    tally.runs++;
    tally.open++;
    tally.error = undefined;
    return { instance, address: addressOf(), updatedMs: instance.createdMs };
  }

  private enter(frame: Frame): void {
    const { activity } = frame.instance;
    const { mappers } = activity;
    const { facts } = this.state;
    const scope = this.job.scopeAt(frame);
    const threshold = Number(mappers.statusThreshold?.(scope));
    if (facts.status <= threshold) {
      if (facts.status === threshold) facts.status = 1;
      return this.close(frame);
    }

    switch (activity.type) {
      case 'worker':
      case 'await': {
        frame.input = mappers.input?.(scope) ?? {};
        const refusal = checkSchema(activity.schemas.input, frame.input, 400, `The input of ${activity.id}`);
        return refusal ? this.receive(frame, refusal) : this.job.begin(this.waitAt(frame), scope);
      }
      case 'cycle':
        return this.cycle(frame, scope);
      case 'interrupt':
        return this.interrupt(frame, scope);
      case 'signal':
        return this.pass(frame, scope, () => this.job.signal(activity, scope));
      default:
        return this.hook(frame, scope);
    }
  }

  private waitAt(frame: Frame): Wait {
    return { frame, serial: this.state.tally(frame.instance.activity.id).runs };
  }

  private hook(frame: Frame, scope: Scope): void {
    const { mappers, listeners } = frame.instance.activity;
    const given = mappers.sleep?.(scope);
    const seconds = typeof given === 'number' || typeof given === 'string' ? Number(given) : 0;
    if (!(seconds > 0) && listeners.length === 0) return this.pass(frame, scope);

    frame.output = mappers.output?.(scope);
    this.write(frame, scope, true);
    const wait = this.waitAt(frame);
    if (seconds > 0 && seconds < Infinity) wait.wakeAtMs = this.job.now() + Math.ceil(seconds * 1_000);
    wait.tokens = listeners.map(({ topic, key }) => hookToken(this.graph.app.id, topic, key(scope)));
    const escalation = listeners.length > 0 && mappers.escalation?.(scope);
    if (isFields(escalation)) wait.escalation = escalation;
    this.job.begin(wait, scope);
  }

  private interrupt(frame: Frame, scope: Scope): void {
    const { mappers } = frame.instance.activity;
    const options: InterruptOptions = {
      reason: textOf(mappers.reason?.(scope), 'The reason'),
      code: Number(mappers.code?.(scope)) || undefined,
      stack: textOf(mappers.stack?.(scope), 'The stack'),
      throw: mappers.throw?.(scope) !== false,
      descend: mappers.descend?.(scope) === true,
    };
    if (!mappers.target) {
      this.write(frame, scope);
      this.job.record(frame);
      this.state.tally(frame.instance.activity.id).open--;
      return this.job.interrupt(undefined, options);
    }
    const target = textOf(mappers.target(scope), 'The target');
    if (target === undefined) throw new TypeError('The target has no value, so no job was interrupted.');
    this.pass(frame, scope, () => this.job.interrupt(target, options));
  }

  /**
   * Loops back to an ancestor. The ancestor's new frame replaces its old frame, so the chain of parents does not grow
   * with each iteration.
   */
  private cycle(frame: Frame, scope: Scope): void {
    const { id, mappers, definition } = frame.instance.activity;
    const earlier = frameOf(frame.instance.parent, String(definition.ancestor));
    if (!earlier) throw new TypeError(`Its ancestor ${definition.ancestor} is not on the way by which it was reached.`);
    const again = this.nextFrame(earlier);
    again.output = frame.input = mappers.input?.(scope) ?? {};
    this.job.record(frame);
    this.state.tally(id).open--;
    const tally = this.state.tally(earlier.instance.activity.id);
    tally.runs++;
    tally.open++;
    this.guard(again, true, () => this.leave(again, 200, true));
  }

  private pass(frame: Frame, scope: Scope, act?: () => void): void {
    const chosen = this.choose(frame, scope, 200);
    frame.instance.replies++;
    frame.output = frame.instance.activity.mappers.output?.(scope);
    this.write(frame, scope);
    act?.();
    this.finish(frame, chosen, true);
  }

  private receive(entered: Frame, given: Reply): void {
    const { id, type, schemas } = entered.instance.activity;
    const isChecked = given.status === undefined && codeOf(given) === 200 && !given.isBuiltIn;
    const reply = (isChecked && checkSchema(schemas.output, given.data, 422, `The reply to ${id}`)) || given;
    const frame = this.nextFrame(entered);
    frame.input = entered.input;
    frame.output = entered.output;
    if (reply.status === 'error') frame.error = errorDataOf(reply);
    else frame[type === 'hook' ? 'hook' : 'output'] = reply.data;
    this.leave(frame, codeOf(reply), reply.status !== 'pending');
  }

  private nextFrame({ instance }: Frame): Frame {
    return { instance, address: `${instance.parent?.address ?? ''},${instance.replies++}`, updatedMs: this.job.now() };
  }

  private leave(frame: Frame, code: number, isLast: boolean): void {
    const scope = this.job.scopeAt(frame);
    const chosen = this.choose(frame, scope, code);
    this.write(frame, scope);
    if (!frame.error) return this.finish(frame, chosen, isLast);
    this.state.tally(frame.instance.activity.id).error = frame.error.message;
    if (chosen.length > 0) return this.finish(frame, chosen, isLast);
    this.fail(frame, { ...frame.error, is_stream_error: true }, isLast);
  }

  private choose(frame: Frame, scope: Scope, code: number): Transition[] {
    return frame.instance.activity.transitions.filter(({ codes, gate, match }) => {
      if (codes && !codes.includes(code)) return false;
      return (
        match.length === 0 ||
        match[gate === 'or' ? 'some' : 'every'](({ actual, expected }) => actual(scope) === expected)
      );
    });
  }

  private write({ instance: { activity } }: Frame, scope: Scope, isEarly?: boolean): void {
    const { facts } = this.state;
    if (activity.job) facts.data = mergeLeaves(facts.data, activity.job(scope, isEarly));
  }

  /**
   * Completes a step, and queues the chosen transitions. Everything that can throw comes before the count of open
   * activities changes, so that a step that fails changes the count only once.
   */
  private finish(frame: Frame, chosen: Transition[], isLast: boolean): void {
    const { id, mappers, schemas, job } = frame.instance.activity;
    const { facts, steps } = this.state;
    if (facts.status <= 0) return;
    const scope = this.job.scopeAt(frame);
    const [emits, persists, threshold] = [
      mappers.emit?.(scope),
      mappers.persist?.(scope),
      mappers.statusThreshold?.(scope),
    ];
    const refusal = checkSchema(schemas.job, facts.data ?? {}, 422, `The job's data after ${id}`);
    if (refusal) return this.fail(frame, errorDataOf(refusal), isLast);
    if (facts.status + chosen.length > MAX_OPEN) {
      return this.job.interrupt(undefined, {
        code: 500,
        reason: `A job may have ${MAX_OPEN} open activities. Hand some to child graphs.`,
      });
    }

    this.job.record(frame);
    for (const { to } of chosen) steps.push({ frame, next: to.id });
    facts.status += chosen.length;
    if (isLast) this.close(frame);
    if (facts.status <= 0) return;
    const hasGivenUp = job !== undefined && facts.data?.done === true && Boolean(facts.data.$error);
    if (persists === true || hasGivenUp || facts.status === Number(threshold)) this.job.announce();
    else if (emits === true) this.job.emit();
  }

  private close(frame: Frame): void {
    this.state.tally(frame.instance.activity.id).open--;
    this.state.facts.status--;
  }

  private fail(frame: Frame, error: ErrorData, isLast: boolean): void {
    const { facts } = this.state;
    const written = { done: true, $error: { message: error.message, code: FAILED_STEP_CODE, stack: error.stack } };
    for (const field of this.graph.failureFields)
      facts.data = { ...facts.data, [field]: written[field as keyof typeof written] };
    facts.error ??= error;
    frame.error ??= error;
    this.state.tally(frame.instance.activity.id).error = error.message;
    this.job.record(frame);
    if (isLast) this.close(frame);
    if (facts.status > 0) this.job.announce();
  }

  /** A mapping that throws would throw again on every replay, so it fails the job instead of pausing the run. */
  private guard(frame: Frame, isLast: boolean, step: () => void): void {
    try {
      step();
    } catch (error) {
      this.fail(frame, { message: `In ${frame.instance.activity.id}: ${(error as Error).message}`, code: 500 }, isLast);
    }
  }
}

export function checkSchema(
  check: SchemaCheck | undefined,
  value: unknown,
  code: number,
  what: string,
): Reply | undefined {
  const problem = check?.(value);
  return problem === undefined ? undefined : errorReply(code, `${what} does not fit its schema: ${problem}`);
}
