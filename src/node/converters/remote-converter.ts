import { PayloadConverterError } from '../../base/errors';
import { show } from '../../base/show';
import type { Payload } from '../../model/values';
import { runCodecs } from '../../payload/codec';
import { Converter, defaultConverter } from '../../payload/converter';
import { DefaultFailureConverter } from '../../payload/failure-converter';
import { defaultPayloadConverter } from '../../payload/payload-converter';
import { UnconvertibleError } from '../../payload/transcode';
import type { TaskInput } from '../../schemas/tasks';
import { type ConverterQuestion, converterQuestions, type ConverterRecord } from '../../storage/converter-records';
import type { Mesh } from '../../storage/mesh';
import { StoreError } from '../../storage/store';

const ANSWER_MS = 3_000;
const SAMPLE = { sample: 'jetmesh' };

/**
 * Stores values as another task queue does, by asking one of its nodes. It reads them as this node does, since no node
 * decodes arbitrary payloads for another: that would undo encryption for every login that may ask.
 */
export class RemoteConverter extends Converter {
  constructor(
    private readonly mesh: Mesh,
    readonly record: ConverterRecord,
    own: Converter,
  ) {
    super({
      payloadConverter: {
        toPayload: (value) => defaultPayloadConverter.toPayload(value),
        fromPayload: (payload) => own.payloadConverter.fromPayload(payload),
      },
      failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: record.hidesMessages }),
      payloadCodecs: [
        {
          encode: (payloads) => this.ask({ kind: 'encode', payloads }, async () => payloads),
          decode: (payloads) => runCodecs(own.payloadCodecs, 'decode', payloads),
        },
      ],
    });
  }

  /** The input of the polled attempt that `token` names. */
  readTaskInput(taskQueue: string, token: string, readWith: (it: Converter) => Promise<TaskInput>): Promise<TaskInput> {
    return this.ask({ kind: 'taskInput', taskQueue, token }, () => readWith(defaultConverter));
  }

  /** Whether this node reads back a sample that the task queue has encoded. Undefined if that has no node. */
  async isReadableHere(): Promise<boolean | undefined> {
    const payloads = [defaultPayloadConverter.toPayload(SAMPLE)];
    const answer = await this.questions.ask({ kind: 'encode', payloads }, ANSWER_MS);
    if (answer === 'nobody') return undefined;
    if (typeof answer === 'string' || 'refused' in answer) throw this.unavailable();
    if (!('payloads' in answer)) return false;
    try {
      const { value } = await this.decode({ value: answer.payloads[0] });
      return this.fromStored<typeof SAMPLE>(value).sample === SAMPLE.sample;
    } catch {
      return false;
    }
  }

  private get questions(): ReturnType<typeof converterQuestions> {
    return converterQuestions(this.mesh, this.record.taskQueue);
  }

  /** `ifPlain` does the work for a task queue that has the default converter, if no node of it can. */
  private async ask<T extends Payload[] | TaskInput>(
    question: ConverterQuestion,
    ifPlain: () => Promise<T>,
  ): Promise<T> {
    const answer = await this.questions.ask(question, ANSWER_MS);
    if (typeof answer === 'object') {
      if ('payloads' in answer) return answer.payloads as T;
      if ('json' in answer) return JSON.parse(answer.json) as T;
      if ('invalid' in answer) throw new UnconvertibleError(answer.invalid);
      if ('failed' in answer) throw new PayloadConverterError(answer.failed);
    }
    if (this.record.digest === '') return ifPlain();
    if ((typeof answer === 'object' ? answer.refused : answer) !== 'tooLarge') throw this.unavailable();
    const remedy = 'Use a smaller one, or give every workflow node the same converter.';
    throw new UnconvertibleError(`${this.problem}, and the value is too large to pass between them. ${remedy}`);
  }

  private get problem(): string {
    return `Task queue ${show(this.record.taskQueue)} has another data converter than this node`;
  }

  private unavailable(): StoreError {
    const remedy = 'Try again once one does.';
    return new StoreError('unavailable', `${this.problem}, and none of its workflow nodes answers. ${remedy}`);
  }
}
