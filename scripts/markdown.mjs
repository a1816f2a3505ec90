// Reads the code out of the docs, so that it can be compiled and run.

/** Each fenced block, with its language, the line its code starts on, and the file that a first-line comment names. */
export function codeBlocks(markdown) {
  const fences = markdown.replaceAll('\r\n', '\n').matchAll(/^( *)```(\w*).*\n([^]*?)^\1```$/gm);
  return [...fences].map(({ 2: language, 3: code, index, input }) => ({
    language,
    code,
    line: input.slice(0, index).split('\n').length + 1,
    file: /^\s*\/\/ ((?:[\w-]+\/)*[\w.-]+\.[cm]?tsx?)\b/.exec(code)?.[1],
  }));
}
