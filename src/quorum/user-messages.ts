import type { Cancel } from '../base/clock';
import { checkName } from '../base/limits';
import { show } from '../base/show';
import { stringifyWithin } from '../base/size';
import { checkJsonValues, MAX_VALUES } from '../base/value-limit';
import { decodeText } from '../payload/text';
import type { Mesh } from '../storage/mesh';
import { userSubject } from './channels';

export async function publish({ store }: Mesh, topic: string, message: unknown): Promise<void> {
  const subject = userSubject(checkName(topic, 'topic'));
  const json = stringifyWithin(store.maxValueBytes, message, 'A quorum message');
  if (json === undefined) throw new TypeError(`A quorum message must be JSON, but is ${show(message)}.`);
  store.bus.publish(subject, Buffer.from(json));
  await store.flush();
}

export async function subscribe({ store }: Mesh, topic: string, onMessage: (message: any) => void): Promise<Cancel> {
  const subject = userSubject(checkName(topic, 'topic'));
  if (typeof onMessage !== 'function') throw new TypeError(`subscribe() needs a function, but got ${show(onMessage)}.`);
  const stop = store.bus.subscribe(subject, ({ body }) => {
    let message: unknown;
    try {
      const text = decodeText(body);
      checkJsonValues(text, 'The quorum message', MAX_VALUES);
      message = JSON.parse(text);
    } catch {
      return;
    }
    onMessage(message);
  });
  await store.flush();
  return stop;
}
