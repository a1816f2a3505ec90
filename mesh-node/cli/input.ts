import { createReadStream } from 'node:fs';
import { Option } from 'commander';
import { parseBoundedJson } from '../../src/base/value-limit';
import { MAX_PAYLOAD_BYTES, MAX_PAYLOAD_DEPTH } from '../../src/base/limits';
import { messageOf } from '../../src/base/show';
import { decodeText, withoutMark } from '../../src/payload/text';

type Source = { json: string } | { file: string };

export interface InputFlags {
  input?: Source[];
}

/** Both flags add to one list, so that arguments keep the order in which they were written. */
class InputOption extends Option {
  constructor(flags: string, description: string, toSource: (text: string) => Source) {
    super(flags, description);
    this.argParser((text, earlier: Source[] = []) => [...earlier, toSource(text)]);
  }

  override attributeName(): string {
    return 'input';
  }
}

export const INPUT_OPTIONS = [
  new InputOption('-i, --input <json>', 'an argument, as JSON; repeat it for more', (json) => ({ json })),
  new InputOption('-f, --input-file <file>', 'an argument from a JSON file, or from stdin with -', (file) => ({
    file,
  })),
];

/** The arguments that `INPUT_OPTIONS` gave. */
export async function readInput({ input = [] }: InputFlags): Promise<unknown[]> {
  const values: unknown[] = [];
  for (const source of input) {
    if ('json' in source) values.push(parseArgument(withoutMark(source.json), '--input'));
    else values.push(parseArgument(await readText(source.file), source.file === '-' ? 'stdin' : source.file));
  }
  return values;
}

async function readText(file: string): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      size += (chunk as Buffer).length;
      if (size > MAX_PAYLOAD_BYTES) throw new Error('it is over the limit of 64 MiB; pass a reference to the data');
      chunks.push(chunk as Buffer);
    }
    return decodeText(Buffer.concat(chunks));
  } catch (error) {
    throw new Error(`Cannot read ${file === '-' ? 'stdin' : file}: ${messageOf(error)}.`, { cause: error });
  }
}

function parseArgument(text: string, origin: string): unknown {
  try {
    return parseBoundedJson(text, origin, MAX_PAYLOAD_DEPTH);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    const remedy =
      origin === '--input'
        ? `Text needs double quotes that the shell leaves alone, as in --input '"Ada"'.`
        : 'Give one JSON value, with no comments or trailing commas.';
    throw new Error(`${origin} is not JSON (${messageOf(error)}). ${remedy}`, { cause: error });
  }
}
