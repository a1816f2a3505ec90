// Makes code tell `hooks` before it changes anything. Assignments are seen as they are. Built-in functions that change
// their arguments are swapped for their guards wherever code reads or calls them.
import type * as Acorn from 'acorn';
import { forEachChild } from '../instrument';
import { type Edits, HOOKS, type Node, UnsupportedCodeError } from './edits';
import { GUARDED_NAMES } from './guards';
import type { Scopes } from './rewrite-scopes';

type Member = Acorn.MemberExpression;
type Link = Member | Acorn.CallExpression;

const WAITS = /\b(?:await|yield)\b/;
/** How date libraries ask for the locale and the time zone. They cache the answer, but each run has its own cache. */
const DEFAULT_DATE_OPTIONS = 'new Intl.DateTimeFormat().resolvedOptions()';
const INVOKERS = new Set(['call', 'apply', 'bind']);
const ENDED_BY_SEMICOLON = new Set(['ExpressionStatement', 'VariableDeclaration', 'ReturnStatement', 'ThrowStatement']);

/**
 * The one exception to the rule that a module which reads the clock as it loads is not shared. lodash counts how often
 * a function is called within 16 ms. The clock stands still while a bundle loads, so the count is the same at any time,
 * and each run need only be given its own time of the last call.
 */
const HOT_FUNCTION_CHECK =
  /^var (stamp\d*) = (nativeNow\d*\(\)), \w+ = HOT_SPAN\d* - \(\1 - (lastCalled\d*)\);\s+\3 = \1;/;

export class WriteRewriter {
  /** Members that are assigned to, or that belong to an optional chain, and so are not rewritten as reads. */
  private readonly handled = new Set<Node>();
  private mayWait = false;
  /** Whether the node is evaluated between a barrier and its write. */
  private isInWrite = false;

  constructor(
    private readonly source: string,
    private readonly edits: Edits,
    private readonly scopes: Scopes,
  ) {}

  readonly visit = (node: Node, parent: Node): void => {
    const { mayWait, isInWrite } = this;
    if ('params' in node) [this.mayWait, this.isInWrite] = [node.async || node.generator, false];
    else this.isInWrite ||= isWrite(node);
    // What is put in may begin with a bracket, which would continue a statement that has no semicolon.
    if (ENDED_BY_SEMICOLON.has(node.type) && this.source[node.end - 1] !== ';' && !parent.type.startsWith('For')) {
      this.edits.wrap(node, '', ';');
    }
    this.rewrite(node, parent);
    forEachChild(node, this.visit);
    [this.mayWait, this.isInWrite] = [mayWait, isInWrite];
  };

  private rewrite(node: Node, parent: Node): void {
    const { edits } = this;
    switch (node.type) {
      case 'AssignmentExpression':
        return this.assign(node.left, node, node);
      case 'AwaitExpression':
        // Elsewhere V8 may quote the expression in a message.
        return void ((this.isInWrite || isKeptWhole(parent)) && edits.pass(node, 'resumed'));
      case 'BlockStatement':
        return this.excuseHotFunctionCheck(node.body.slice(2, 4));
      case 'Identifier':
        if (!this.scopes.guardedReads.has(node) || !mayBeUsedAsFunction(node, parent)) return;
        if (parent.type === 'Property' && parent.shorthand) edits.wrap(node, `${node.name}:`);
        return edits.pass(node, 'read');
      case 'UpdateExpression':
        return this.assign(node.argument, node, node);
      case 'ForInStatement':
        return this.assign(node.left, node.left, node.right);
      case 'ForOfStatement':
        this.assign(node.left, node.left, node.right);
        if (this.waits(node)) edits.pass(node.right, 'iterable');
        return;
      case 'YieldExpression':
        return void (node.delegate && edits.pass(node.argument!, 'iterable'));
      case 'UnaryExpression':
        if (node.operator !== 'delete' || node.argument.type !== 'MemberExpression') return;
        this.handled.add(node.argument);
        if (node.argument.object.type === 'Super') return;
        return edits.pass(node.argument.object, 'remove', ...(this.waits(node) ? [1] : []));
      case 'WithStatement':
        return edits.pass(node.object, 'write', 1);
      case 'ClassBody':
        if ((parent as Acorn.Class).superClass) this.announceFields(node);
        return this.exposeClass(node);
      case 'CatchClause':
        return this.checkCaught(node);
      case 'CallExpression':
        this.checkRejections(node);
        if (node.end - node.start !== DEFAULT_DATE_OPTIONS.length) return;
        if (!this.source.startsWith(DEFAULT_DATE_OPTIONS, node.start)) return;
        return edits.wrap(node, `(${HOOKS}.defaultDateOptions(Intl.DateTimeFormat)??`, ')');
      case 'ChainExpression':
        return this.chain(node, parent);
      case 'MemberExpression':
        return void (this.handled.has(node) || this.member(node, parent));
    }
  }

  /** Takes the two statements that follow the step counter's. */
  private excuseHotFunctionCheck([first, second]: Node[]): void {
    if (first?.type !== 'VariableDeclaration' || second?.type !== 'ExpressionStatement') return;
    const [, , call, variable] = HOT_FUNCTION_CHECK.exec(this.source.slice(first.start, second.end)) ?? [];
    const barrier = call && this.scopes.barriers.get((second.expression as Acorn.AssignmentExpression).left);
    if (!barrier) return;
    const [scope] = barrier.split('&&');
    const excused = `${HOOKS}.loadTime(()=>${call},${scope},${HOOKS}At=>{${barrier};${variable}=${HOOKS}At})`;
    this.edits.wrap(first.declarations[0].init!, `${HOOKS}.isLoading?${excused}:`);
  }

  private checkCaught(clause: Acorn.CatchClause): void {
    const { param, body } = clause;
    if (!param || body.body.length === 0) return;
    if (param.type === 'Identifier')
      return this.edits.wrap(body, `${HOOKS}.caught(${param.name});`, '', body.start + 1);
    const error = `${HOOKS}Error`;
    this.edits.wrap(clause, `catch(${error}){${HOOKS}.caught(${error});try{throw ${error}}`, '}');
  }

  private checkRejections(call: Acorn.CallExpression): void {
    const { callee } = call;
    // A link of an optional chain cannot be put in brackets.
    if (callee.type !== 'MemberExpression' || this.handled.has(callee) || callee.object.type === 'Super') return;
    const name = nameOf(callee.property, callee.computed);
    if (name === 'catch' || (name === 'then' && call.arguments.length > 1)) this.edits.pass(callee.object, 'handled');
    else if (name === 'allSettled') this.edits.pass(call, 'settled');
  }

  private announceFields({ body }: Acorn.ClassBody): void {
    const first = body.find((member) => member.type === 'PropertyDefinition' && !member.static);
    if (first?.type !== 'PropertyDefinition') return;
    const call = `${HOOKS}.addFields(this)`;
    if (first.value) return this.edits.wrap(first.value, `(${call},`, ')');
    this.edits.wrap(first, '', `=${call}`, first.start, first.end - Number(this.source[first.end - 1] === ';'));
  }

  private waits(node: Node): boolean {
    return this.mayWait && WAITS.test(this.source.slice(node.start, node.end));
  }

  /** `whole` holds all that is evaluated before the target changes, and `first` is an expression that runs before it. */
  private assign(target: Node | null, whole: Node, first: Node): void {
    switch (target?.type) {
      case 'Identifier':
        return void (
          this.scopes.barriers.has(target) && this.edits.wrap(first, `(${this.scopes.barriers.get(target)},`, ')')
        );
      case 'MemberExpression': {
        const { object, property } = target;
        this.handled.add(target);
        if (object.type === 'Super') return this.edits.wrap(first, `(${HOOKS}.write(this,1),`, ')');
        if (property.type === 'PrivateIdentifier') return this.edits.pass(object, 'writeField', `"${property.name}"`);
        const hook = target.computed ? 'write' : 'writeNamed';
        return this.waits(whole) ? this.edits.pass(object, hook, 1) : this.edits.pass(object, hook);
      }
      case 'ObjectPattern':
        for (const part of target.properties) this.assign(part.type === 'Property' ? part.value : part, whole, first);
        return;
      case 'ArrayPattern':
        for (const element of target.elements) this.assign(element, whole, first);
        return;
      case 'AssignmentPattern':
        return this.assign(target.left, whole, first);
      case 'RestElement':
        return this.assign(target.argument, whole, first);
    }
  }

  private member(node: Member, parent: Node): void {
    const { edits } = this;
    if (!isCallee(node, parent)) {
      if (nameOf(node.property, node.computed) === 'message') edits.pass(node, 'message');
      else if (mayGiveGuarded(node, parent)) edits.pass(node, 'read');
    } else if (mayCallGuarded(node)) {
      if (node.object.type === 'Super') edits.pass(node, 'bound', 'this');
      else edits.pass(node.object, nameOf(node.property, node.computed) === 'bind' ? 'bindable' : 'receiver');
    }
  }

  /** Brackets inside `a?.b.push(c)` would end its short circuit, so a stand-in for `a` follows the links instead. */
  private chain(chain: Acorn.ChainExpression, parent: Node): void {
    const links: Link[] = [];
    for (let link: Node = chain.expression; isLink(link); link = before(link)) links.unshift(link);
    let first = links.findIndex(({ optional }) => optional);
    if (links[first].type === 'CallExpression' && links[first - 1]?.type === 'MemberExpression') first--;
    const isDeleted = parent.type === 'UnaryExpression' && parent.operator === 'delete';
    let count = isDeleted ? links.length - first : 0;
    for (const [index, link] of links.entries()) {
      if (index < first || link.type !== 'MemberExpression') continue;
      this.handled.add(link);
      const next = links[index + 1];
      const isCalled = next ? next.type === 'CallExpression' : isCallee(chain, parent);
      if (isCalled) count = Math.max(count, mayCallGuarded(link) ? index + 2 - first : 0);
      else if (next && mayGiveGuarded(link, next)) count = Math.max(count, index + 1 - first);
      else if (!next && !isDeleted && mayGiveGuarded(link, parent)) {
        this.edits.pass(chain, 'read');
      }
    }
    if (count === 0) return;
    const root = before(links[first]);
    const isPrivate = (link: Link): boolean => 'property' in link && link.property.type === 'PrivateIdentifier';
    if (root.type !== 'Super' && !links.slice(first, first + count).some(isPrivate)) {
      return this.edits.pass(root, 'standIn', count);
    }
    const refusal = `${HOOKS}.unsupported("uses super or a #field inside an optional chain")`;
    this.edits.wrap(isDeleted ? parent : chain, `(${refusal},`, ')');
  }

  /** Methods reach their class without any variable, and nothing outside the class can reach its private fields. */
  private exposeClass(body: Acorn.ClassBody): void {
    const fields = body.body.flatMap((member) => {
      if (member.type !== 'PropertyDefinition' || member.key.type !== 'PrivateIdentifier') return [];
      const { name } = member.key;
      return `,{name:"${name}",has:o=>#${name} in o,read:o=>o.#${name},write:(o,v)=>{o.#${name}=v}}`;
    });
    const block = `static{${HOOKS}.isLoading&&${HOOKS}.class(this${fields.join('')})}`;
    this.edits.wrap(body, block, '', body.start + 1);
  }
}

function isWrite(node: Node): boolean {
  if (node.type === 'UnaryExpression') return node.operator === 'delete';
  return node.type === 'AssignmentExpression' || node.type === 'UpdateExpression';
}

function isKeptWhole(parent: Node): boolean {
  return parent.type === 'VariableDeclarator' ? parent.id.type === 'Identifier' : parent.type === 'ExpressionStatement';
}

function isLink(node: Node): node is Link {
  return node.type === 'MemberExpression' || node.type === 'CallExpression';
}

function before(link: Link): Node {
  return link.type === 'MemberExpression' ? link.object : link.callee;
}

function isCallee(node: Node, parent: Node): boolean {
  if (parent.type === 'TaggedTemplateExpression') return parent.tag === node;
  return parent.type === 'CallExpression' && parent.callee === node;
}

/** Undefined if only running the code can tell. */
function nameOf(key: Node, isComputed: boolean): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  if (key.type === 'PrivateIdentifier') return `#${key.name}`;
  return key.type === 'Identifier' && !isComputed ? key.name : undefined;
}

function mayBeGuarded(name: string | undefined): boolean {
  return name === undefined || GUARDED_NAMES.has(name);
}

function mayCallGuarded({ object, property, computed }: Member): boolean {
  const name = nameOf(property, computed);
  const isListing = object.type === 'Identifier' && object.name === 'Object' && /^(keys|values|entries)$/.test(name!);
  return !isListing && mayBeGuarded(name);
}

function mayGiveGuarded(node: Member, parent: Node): boolean {
  return mayBeGuarded(nameOf(node.property, node.computed)) && mayBeUsedAsFunction(node, parent);
}

/** False where the value can be neither called nor kept, as in `a[i].length` and `a[i] + 1`. */
function mayBeUsedAsFunction(node: Node, parent: Node): boolean {
  if (parent.type === 'UnaryExpression') return false;
  if (parent.type === 'BinaryExpression') return /^[=!]=/.test(parent.operator);
  if (parent.type !== 'MemberExpression') return true;
  const next = nameOf(parent.property, parent.computed);
  return parent.object === node && (next === undefined || INVOKERS.has(next));
}

/** The identifiers to which a pattern may give a function that has a guard, as in `const { assign } = Object`. */
export function findGuardedTargets(node: Node, found = new Set<Node>()): Set<Node> {
  for (const part of node.type === 'ObjectPattern' ? node.properties : []) {
    if (part.type !== 'Property' || !mayBeGuarded(nameOf(part.key, part.computed))) continue;
    const target = part.value.type === 'AssignmentPattern' ? part.value.left : part.value;
    if (target.type === 'MemberExpression' && !mayBeGuarded(nameOf(target.property, target.computed))) {
      throw new UnsupportedCodeError('destructures what may be a built-in function into a property');
    }
    found.add(target);
  }
  forEachChild(node, (child) => findGuardedTargets(child, found));
  return found;
}
