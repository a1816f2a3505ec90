import { ValueError } from '../../base/errors';
import { checkName, MAX_PAYLOAD_DEPTH } from '../../base/limits';
import { messageOf, show } from '../../base/show';
import { parseBoundedJson } from '../../base/value-limit';
import { SCHEDULE_ID_PREFIX } from '../../engine/schedule-ids';
import { decodeText } from '../../payload/text';
import type { UserMessage } from '../../storage/user-stream';

// Reads a workflow id and an argument from a message. Nothing here does I/O.

export const BODY_FORMATS = ['json', 'text', 'bytes'] as const;
export type BodyFormat = (typeof BODY_FORMATS)[number];

const PLACEHOLDER = /\{([^{}]*)\}/g;
const KNOWN = /^(sequence|subject(\.[1-9]\d*)?|header\.[!-9;-~]+|body(\.[^.]+)*)$/;
const CHOICES = 'Use {subject}, {subject.2}, {header.Order-Id}, {body.order.id} or {sequence}.';

export function checkTemplate(template: string, format: BodyFormat): string {
  for (const [whole, part] of template.matchAll(PLACEHOLDER)) {
    if (!KNOWN.test(part))
      throw new ValueError(`workflowId has ${show(whole)}, which names no part of a message. ${CHOICES}`);
    if (part.startsWith('body') && format !== 'json')
      throw new ValueError(`workflowId has ${show(whole)}, which needs the body to be json.`);
  }
  if (/[{}]/.test(template.replace(PLACEHOLDER, '')))
    throw new ValueError(`workflowId has a brace without its pair. ${CHOICES}`);
  return template;
}

/** Throws an error that says what is wrong with the body. An empty one is the JSON `null`. */
export function argumentOf({ body }: Pick<UserMessage, 'body'>, format: BodyFormat): unknown {
  if (format === 'bytes') return new Uint8Array(body);
  try {
    const text = decodeText(body);
    if (format === 'text') return text;
    return text === '' ? null : parseBoundedJson(text, 'The body', MAX_PAYLOAD_DEPTH);
  } catch (error) {
    if (error instanceof RangeError) throw error;
    throw new ValueError(`The body is not ${format === 'json' ? 'JSON' : 'text'} (${messageOf(error)}).`);
  }
}

/** Throws an error that names the part that is missing. The body is read only if the template needs it. */
export function workflowIdOf(template: string, message: UserMessage): string {
  let json: unknown;
  const valueOf = (part: string): unknown => {
    const [source, ...path] = part.split('.');
    if (source === 'sequence') return message.sequence;
    if (source === 'header') return headerOf(message.headers, path.join('.'));
    if (source === 'subject')
      return path.length > 0 ? message.subject.split('.')[Number(path[0]) - 1] : message.subject;
    return path.reduce(memberOf, (json ??= argumentOf(message, 'json')));
  };
  const workflowId = template.replace(PLACEHOLDER, (whole, part: string) => {
    const value = valueOf(part);
    // A larger number has lost digits in parsing, and could name another workflow.
    if ((typeof value === 'string' && value !== '') || Number.isSafeInteger(value)) return String(value);
    const problem = value === undefined ? 'the message lacks it' : 'it is neither text nor a whole number below 2^53';
    throw new ValueError(`The workflow id needs ${whole}, but ${problem}.`);
  });
  if (workflowId.startsWith(SCHEDULE_ID_PREFIX))
    throw new ValueError(`A workflow id that begins with ${SCHEDULE_ID_PREFIX} is a schedule's.`);
  return checkName(workflowId, 'The workflow id');
}

function memberOf(value: unknown, name: string): unknown {
  return typeof value === 'object' && value !== null && Object.hasOwn(value, name)
    ? Reflect.get(value, name)
    : undefined;
}

/** Some clients change the case of a header's name, so any case matches. */
function headerOf(block: string, name: string): string | undefined {
  const prefix = `${name.toLowerCase()}:`;
  const line = block.split('\r\n').find((each) => each.toLowerCase().startsWith(prefix));
  return line?.slice(prefix.length).trim();
}
