import type { Cancel } from '../../base/clock';
import { ServiceError } from '../../base/errors';
import { messageOf } from '../../base/show';
import type { NodeParts } from '../../node/mesh-node';
import { transcode, UnconvertibleError } from '../../payload/transcode';
import { type ConverterAnswer, type ConverterQuestion, converterQuestions } from '../../storage/converter-records';
import { encode } from '../../storage/records';
import type { Client } from '../client/client';
import { readTaskInput } from '../client/task-calls';

/** Each question fits in one NATS message, so this bounds the bytes too. */
const MAX_IN_HAND = 256;

/** Answers the `RemoteConverter` of other task queues' nodes. It gives away no more than a poll does. */
export function serveConverter({ mesh, plan, converter, client }: NodeParts): Cancel {
  let inHand = 0;

  async function convert(question: ConverterQuestion): Promise<ConverterAnswer> {
    if (question.kind === 'taskInput')
      return { json: JSON.stringify(await readTaskInput(client() as Client, question.taskQueue, question.token)) };
    return { payloads: await transcode(question.payloads, converter) };
  }

  return converterQuestions(mesh, plan.taskQueue).listen((question, answer) => {
    if (inHand >= MAX_IN_HAND) return answer({ refused: 'busy' });
    inHand++;
    void convert(question)
      .catch(answerFor)
      .then((reply) => answer(encode(reply).length > mesh.store.maxValueBytes ? { refused: 'tooLarge' } : reply))
      .catch(mesh.failures.report('convert a value for another task queue'))
      .finally(() => inHand--);
  }, 'nodes');
}

function answerFor(error: unknown): ConverterAnswer {
  if (error instanceof ServiceError) return { refused: 'busy' };
  return error instanceof UnconvertibleError ? { invalid: messageOf(error) } : { failed: messageOf(error) };
}
