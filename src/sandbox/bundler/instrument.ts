import type * as Acorn from 'acorn';

/** The two names that instrumented code expects around it: a counter, and `checkBudget`. */
export const STEPS = '$jetmeshSteps';
export const CHECK = '$jetmeshCheck';

const STEP = `--${STEPS}<0&&(${STEPS}=${CHECK}())`;

export interface Instrumented {
  script: string;
  /** Where a position was before the code was instrumented. Lines and columns count from 0, and lines never move. */
  originalColumn(line: number, column: number): number;
}

export type Insertion = [offset: number, text: string];

/**
 * Makes every loop iteration and every call decrement a counter, so that no endless computation can avoid the budget.
 */
export function instrument(source: string): Instrumented {
  const { parse } = require('acorn') as typeof Acorn;
  const insertions: Insertion[] = [];
  visit(parse(source, { ecmaVersion: 'latest', allowReturnOutsideFunction: true, preserveParens: true }), insertions);
  return insert(source, insertions);
}

/** No text may hold a line break. */
export function insert(source: string, insertions: Insertion[]): Instrumented {
  // The sort is stable, which keeps nested brackets in order.
  insertions.sort(([a], [b]) => a - b);

  let script = '';
  let copied = 0;
  for (const [offset, text] of insertions) {
    script += source.slice(copied, offset) + text;
    copied = offset;
  }
  script += source.slice(copied);

  let lineStarts: number[] | undefined;
  return {
    script,
    originalColumn(line, column) {
      lineStarts ??= [
        0,
        ...Array.from(source.matchAll(/\r\n|[\n\r\u2028\u2029]/g), (end) => end.index + end[0].length),
      ];
      const start = lineStarts[line];
      for (const [offset, text] of insertions) {
        if (offset < start) continue;
        if (offset - start >= column) break;
        column = Math.max(offset - start, column - text.length);
      }
      return column;
    },
  };
}

function visit(node: Acorn.AnyNode, insertions: Insertion[]): void {
  const body = repeatedPart(node);
  const isBare = body !== undefined && body.type !== 'BlockStatement';
  const isExpression = node.type === 'ArrowFunctionExpression';
  if (isBare) insertions.push([body.start, isExpression ? `(${STEP},` : `{${STEP};`]);
  else if (body?.type === 'BlockStatement') {
    // A "use strict" must stay first.
    const directive = body.body.findLast((statement) => 'directive' in statement && statement.directive !== undefined);
    insertions.push([directive?.end ?? body.start + 1, `;${STEP};`]);
  }
  forEachChild(node, (child) => visit(child, insertions));
  if (isBare) insertions.push([body.end, isExpression ? ')' : '}']);
}

export function forEachChild(node: Acorn.AnyNode, use: (child: Acorn.AnyNode, parent: Acorn.AnyNode) => void): void {
  for (const key in node) {
    const value = node[key as keyof Acorn.AnyNode] as unknown as Acorn.AnyNode | (Acorn.AnyNode | null)[] | null;
    if (typeof value !== 'object' || value === null) continue;
    if (!Array.isArray(value)) {
      if (typeof value.type === 'string') use(value, node);
    } else for (const child of value) if (typeof child?.type === 'string') use(child, node);
  }
}

function repeatedPart(node: Acorn.AnyNode): Acorn.Statement | Acorn.Expression | undefined {
  switch (node.type) {
    case 'WhileStatement':
    case 'DoWhileStatement':
    case 'ForStatement':
    case 'ForInStatement':
    case 'ForOfStatement':
    case 'FunctionDeclaration':
    case 'FunctionExpression':
    case 'ArrowFunctionExpression':
      return node.body;
    default:
      return undefined;
  }
}
