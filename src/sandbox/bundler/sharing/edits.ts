import type * as Acorn from 'acorn';
import { messageOf } from '../../../base/show';
import { forEachChild, type Insertion } from '../instrument';

/** The name under which rewritten code finds `hooks`. */
export const HOOKS = '$jetmesh';

/** Whether V8 has put rewritten code into the message of an error. The handle of a scope has a number. */
export function quotesHooks(message: string): boolean {
  return message.includes(HOOKS) && /\$jetmesh\d*\./.test(message);
}

export type Node = Acorn.AnyNode;

/** The code has a form whose changes cannot be followed. The message goes on from "it". */
export class UnsupportedCodeError extends Error {}

/** Whatever goes wrong in rewriting code, the code can still run as it is. */
export function whyUnsupported(error: unknown): string {
  return error instanceof UnsupportedCodeError ? error.message : `cannot be rewritten (${messageOf(error)})`;
}

/** Text to put around nodes. Of two edits of one node, the earlier is the outer. */
export class Edits {
  private readonly byNode = new Map<Node, [open: Insertion, close: Insertion][]>();

  wrap(node: Node, open: string, close = '', start = node.start, end = node.end): void {
    if (!this.byNode.has(node)) this.byNode.set(node, []);
    this.byNode.get(node)!.push([
      [start, open],
      [end, close],
    ]);
  }

  /** Passes an expression's value through a hook. The outer brackets keep a `new` from taking the hook. */
  pass(node: Node, hook: string, ...more: (string | number)[]): void {
    this.wrap(node, `(${HOOKS}.${hook}((`, `)${more.map((argument) => `,${argument}`).join('')}))`);
  }

  toInsertions(root: Node): Insertion[] {
    const insertions: Insertion[] = [];
    const visit = (node: Node): void => {
      const edits = this.byNode.get(node);
      if (edits) for (const [open] of edits) insertions.push(open);
      forEachChild(node, visit);
      if (edits) for (const [, close] of edits.toReversed()) insertions.push(close);
    };
    visit(root);
    return insertions;
  }
}
