import { PayloadConverterError, ValueError } from '../../base/errors';
import { show } from '../../base/show';
import type { Payload } from '../../model/values';
import { runCodecs } from '../../payload/codec';
import { Converter, defaultConverter } from '../../payload/converter';
import { DefaultFailureConverter } from '../../payload/failure-converter';
import { transcode } from '../../payload/transcode';
import type { TaskInput } from '../../schemas/tasks';
import { type ConverterQuestion, converterQuestions, type ConverterRecord } from '../../storage/converter-records';
import type { Mesh } from '../../storage/mesh';
import { StoreError } from '../../storage/store';

const ANSWER_MS = 3_000;

/** Trying again would not help. */
export class TooLargeToConvertError extends ValueError {}

/**
 * Stores values as another task queue does, by asking one of its nodes. It reads them as this node does, since no node
 * decodes arbitrary payloads for another: that would undo encryption for every login that may ask.
 */
export class RemoteConverter extends Converter {
  /** Does the work while no node of the task queue can. Without one, the work must wait. */
  private readonly standIn: Converter | undefined;

  /** `looksSame` says that `own` has the fingerprint in the record. */
  constructor(
    private readonly mesh: Mesh,
    private readonly record: ConverterRecord,
    own: Converter,
    looksSame: boolean,
  ) {
    const encodeCommonAttributes = record.hidesMessages;
    super({
      payloadConverter: own.payloadConverter,
      failureConverter: looksSame ? own.failureConverter : new DefaultFailureConverter({ encodeCommonAttributes }),
      payloadCodecs: [
        {
          encode: (payloads) => this.encodeThere(payloads),
          decode: (payloads) => runCodecs(own.payloadCodecs, 'decode', payloads),
        },
      ],
    });
    if (looksSame) this.standIn = own;
    else if (record.digest === '') this.standIn = defaultConverter;
  }

  /** The input of the polled attempt that `token` names. */
  readTaskInput(
    taskQueue: string,
    token: string,
    readWith: (standIn: Converter) => Promise<TaskInput>,
  ): Promise<TaskInput> {
    return this.ask({ kind: 'taskInput', taskQueue, token }, readWith);
  }

  private async encodeThere(given: Payload[]): Promise<Payload[]> {
    const payloads = await transcode(given, this.payloadConverter, defaultConverter);
    return this.ask({ kind: 'encode', payloads }, (standIn) => transcode(given, this.payloadConverter, standIn));
  }

  private async ask<T>(question: ConverterQuestion, instead: (standIn: Converter) => Promise<T>): Promise<T> {
    const { taskQueue } = this.record;
    const answer = await converterQuestions(this.mesh, taskQueue).ask(question, ANSWER_MS);
    if (typeof answer === 'object') {
      if ('payloads' in answer) return answer.payloads as T;
      if ('json' in answer) return JSON.parse(answer.json) as T;
      if ('failed' in answer) throw new PayloadConverterError(answer.failed);
    }
    if (this.standIn) return instead(this.standIn);
    const problem = `Task queue ${show(taskQueue)} has another data converter than this node`;
    if ((typeof answer === 'object' ? answer.refused : answer) === 'tooLarge') {
      const remedy = 'Use a smaller one, or give every workflow node the same converter.';
      throw new TooLargeToConvertError(`${problem}, and the value is too large to pass between them. ${remedy}`);
    }
    throw new StoreError('unavailable', `${problem}, and none of its workflow nodes answers. Try again once one does.`);
  }
}
