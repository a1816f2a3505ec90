// The host's globals that bundled code does not get, each with what to use instead. They are `undefined`, so that a
// library can test for them. V8's error for using one therefore names neither cause nor remedy, and
// `explainAbsentGlobal` adds those.

export const ABSENT_GLOBALS: Readonly<Record<string, string>> = {
  setInterval: 'Call sleep() in a loop.',
  clearInterval: 'Call sleep() in a loop.',
  setImmediate: 'Use a promise, or sleep().',
  clearImmediate: 'Use a promise, or sleep().',
  process: 'Pass what you need as an argument, or read it in an activity.',
  Buffer: "Import it from 'node:buffer'.",
  fetch: "Call it in an activity, or import the durable fetch from 'jetmesh/workflow'.",
  performance: 'Use Date.now().',
  crypto: "A run has it only if its code first ran in format 2. Use uuid4() from 'jetmesh/workflow', or an activity.",
  WebSocket: 'Use it in an activity.',
};

const CALLED = /^TypeError: (?:globalThis\.)?(\w+) is not a (?:function|constructor)\n/;
const READ = /^TypeError: Cannot read properties of undefined .*\n/;
const OBJECT = /(?:^|[^\w$.]|\bglobalThis\.)(\w+)\.$/;
const LONGEST_OBJECT = 40;

/**
 * Tells from an error's stack whether `script`, compiled as `filename`, has used an absent global, and what to do
 * instead.
 */
export function explainAbsentGlobal(script: string, filename: string, stack: string): string | undefined {
  const [, line, column] = new RegExp(`^.*\\n.*${filename.replace('.', '\\.')}:(\\d+):(\\d+)`).exec(stack) ?? [];
  if (line === undefined) return undefined;
  // The frame of a failed read points at the property, so its object stands just before.
  const before = (): string => script.split('\n')[Number(line) - 1]?.slice(0, Number(column) - 1) ?? '';
  const name = (READ.test(stack) ? OBJECT.exec(before().slice(-LONGEST_OBJECT)) : CALLED.exec(stack))?.[1];
  if (name === undefined || !Object.hasOwn(ABSENT_GLOBALS, name)) return undefined;
  return `Workflow code has no ${name}. ${ABSENT_GLOBALS[name]}`;
}
