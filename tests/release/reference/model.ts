// Reads what the reference shows out of the compiled declarations.
import { readFileSync } from 'node:fs';
import { ts, type TS } from '../compiler';
import type { Extracted } from '../extract';
import { type Doc, docOf, isEmpty } from './comments';
import { oneLine, print, printAlias, printCallable, printHead } from './signatures';

export type Kind = 'function' | 'class' | 'constant' | 'type';

export interface Member {
  name: string;
  isMethod: boolean;
  /** More than one for overloads. */
  signatures: string[];
  doc: Doc;
  /** The documented fields of object types that its signature spells out. */
  members: Member[];
}

export interface Item {
  name: string;
  /** What signatures call it, which differs from `name` if it is exported under another. */
  declaredName: string;
  kind: Kind;
  signatures: string[];
  doc: Doc;
  members: Member[];
  /** The items whose members it has too. */
  bases: Item[];
  /** The other items that it mentions. */
  uses: Item[];
}

export interface Page {
  entry: string;
  summary: string;
  items: Item[];
  /** Exports that are written out under another entry or another name. */
  repeats: { name: string; item: Item }[];
}

export interface Reference {
  pages: Page[];
  /** The types that exports mention, but that no entry exports. */
  referenced: Item[];
}

/** A name that several entries export is written out under the first. The root has only what no other has. */
const FIRST = ['common', 'workflow', 'activity', 'client', 'worker', 'testing'].map((name) => `jetmesh/${name}`);
const rank = (entry: string): number => (FIRST.includes(entry) ? FIRST.indexOf(entry) : FIRST.length);

export function readReference({ entries, program }: Extracted): Reference {
  const checker = program.getTypeChecker();
  const reader = new Reader(checker);
  const pages = entries
    .toSorted(([a], [b]) => rank(a) - rank(b))
    .map(([entry, file]): Page => {
      const module = checker.getSymbolAtLocation(program.getSourceFile(declarationsOf(file))!)!;
      return { entry, summary: summaryOf(file), ...reader.addExports(checker.getExportsOfModule(module)) };
    });
  return { pages, referenced: reader.fillAll() };
}

/** The exports that have no doc comment, and the entries whose source does not begin with a comment. */
export function undocumented({ pages }: Reference): string[] {
  return pages.flatMap(({ entry, summary, items }) => [
    ...(summary ? [] : [entry]),
    ...items.filter(({ doc }) => isEmpty(doc)).map(({ name }) => `${name} in ${entry}`),
  ]);
}

const declarationsOf = (file: string): string => file.replace(/\.js$/, '.d.ts');

/** From the source, since declarations keep no line comments. */
function summaryOf(file: string): string {
  const source = readFileSync(file.replace(/^(.*)[\\/]dist([\\/].*)\.js$/, '$1$2.ts'), 'utf8');
  const [, comment = ''] = /^(?:'use client';\s+)?((?:\/\/.*\r?\n)*)/.exec(source)!;
  return comment.replace(/\s*^\/\/ */gm, ' ').trim();
}

const isOurs = (node: TS.Node): boolean => !node.getSourceFile().fileName.includes('/node_modules/');
const isShape = (node: TS.Node): node is TS.ClassDeclaration | TS.InterfaceDeclaration =>
  ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node);

function kindOf({ flags }: TS.Symbol): Kind {
  if (flags & ts.SymbolFlags.Class) return 'class';
  if (flags & ts.SymbolFlags.Function) return 'function';
  return flags & ts.SymbolFlags.Value ? 'constant' : 'type';
}

function descendants(node: TS.Node): TS.Node[] {
  const found: TS.Node[] = [];
  node.forEachChild((child) => void found.push(child, ...descendants(child)));
  return found;
}

/** Members under symbols only carry types or brands, apart from those that the language calls. */
function isPublic(member: TS.ClassElement | TS.TypeElement): boolean {
  if (ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier) return false;
  return !/^(#|\[(?!Symbol\.))/.test(member.name?.getText() ?? '');
}

function nameOf(member: TS.NamedDeclaration): string {
  if (member.name) return member.name.getText();
  return ts.isConstructorDeclaration(member) ? 'constructor' : '';
}

/** `isOptional` is set for an inherited member, which `Partial<…>` and the like may have made so. */
interface Field {
  node: TS.NamedDeclaration;
  isOptional?: boolean;
}

function toMembers(fields: Field[]): Member[] {
  const groups = new Map<string, Field[]>();
  for (const field of fields) {
    const key = `${ts.getCombinedModifierFlags(field.node) & ts.ModifierFlags.Static} ${nameOf(field.node)}`;
    groups.set(key, [...(groups.get(key) ?? []), field]);
  }
  return [...groups.values()].map((group) => {
    const nodes = group.map(({ node }) => node);
    const isMethod = [ts.isMethodDeclaration, ts.isMethodSignature, ts.isConstructorDeclaration].some((is) =>
      is(nodes[0]),
    );
    const signatures = group.map(({ node, isOptional }) => {
      if (isMethod) return printCallable(node as TS.SignatureDeclaration);
      return oneLine(print(node)).replace(/^((?:readonly )?\w+):/, isOptional ? '$1?:' : '$&');
    });
    return { name: nameOf(nodes[0]), isMethod, signatures, doc: docOf(nodes), members: inlineMembers(nodes) };
  });
}

function inlineMembers(nodes: readonly TS.Node[]): Member[] {
  const outermost = (node: TS.Node): TS.TypeElement[] => {
    if (ts.isTypeElement(node) && ts.isTypeLiteralNode(node.parent) && !isEmpty(docOf([node])))
      return isPublic(node) ? [node] : [];
    return within(node);
  };
  const within = (node: TS.Node): TS.TypeElement[] => {
    const found: TS.TypeElement[] = [];
    node.forEachChild((child) => void found.push(...outermost(child)));
    return found;
  };
  // One by one, since the choices of a union may each have a field of the same name.
  return nodes.flatMap(within).map((node) => ({ ...toMembers([{ node }])[0], isMethod: false }));
}

class Reader {
  private readonly items = new Map<TS.Symbol, Item>();
  private readonly exported = new Set<TS.Symbol>();

  constructor(private readonly checker: TS.TypeChecker) {}

  addExports(exports: TS.Symbol[]): Pick<Page, 'items' | 'repeats'> {
    const page: Pick<Page, 'items' | 'repeats'> = { items: [], repeats: [] };
    const isRenamed = (it: TS.Symbol): number => Number(it.name !== this.resolve(it).name);
    for (const exported of exports.toSorted((a, b) => isRenamed(a) - isRenamed(b))) {
      const symbol = this.resolve(exported);
      const known = this.items.get(symbol);
      if (known) page.repeats.push({ name: exported.name, item: known });
      else {
        const item = this.add(symbol, exported.name);
        // Another package's declaration is described where it is exported.
        if (!symbol.declarations!.some(isOurs)) item.doc = docOf(exported.declarations!);
        page.items.push(item);
        this.exported.add(symbol);
      }
    }
    return page;
  }

  /** Describes each export, and each item that this turns up. Returns the latter. */
  fillAll(): Item[] {
    for (const [symbol, item] of this.items) this.fill(symbol, item);
    return [...this.items].filter(([symbol]) => !this.exported.has(symbol)).map(([, item]) => item);
  }

  private add(symbol: TS.Symbol, name: string): Item {
    const doc = docOf(symbol.declarations!.filter(isOurs));
    const item: Item = {
      name,
      declaredName: symbol.name,
      kind: kindOf(symbol),
      signatures: [],
      doc,
      members: [],
      bases: [],
      uses: [],
    };
    this.items.set(symbol, item);
    return item;
  }

  private fill(symbol: TS.Symbol, item: Item): void {
    const shown: TS.Node[] = [];
    for (const node of symbol.declarations!.filter(isOurs)) {
      if (isShape(node)) {
        const fields: Field[] = [...node.members].filter(isPublic).map((member) => ({ node: member }));
        for (const clause of node.heritageClauses ?? []) {
          for (const base of clause.types) {
            const inherited = this.inheritedFrom(base, [...node.members]);
            const symbol = this.symbolAt(base.expression)!;
            if (clause.token === ts.SyntaxKind.ExtendsKeyword && this.exported.has(symbol))
              item.bases.push(this.items.get(symbol)!);
            if (inherited.length === 0) shown.push(base);
            // An interface mostly adds details to its base, and a class its main methods.
            fields.splice(ts.isClassDeclaration(node) ? fields.length : 0, 0, ...inherited);
          }
        }
        if (!item.signatures.includes(printHead(node))) item.signatures.push(printHead(node));
        item.members.push(...toMembers(fields));
        shown.push(...(node.typeParameters ?? []), ...fields.map((field) => field.node));
      } else if (ts.isTypeAliasDeclaration(node) && this.isOpaque(node)) {
        // The compiler adds `| undefined` to every optional field.
        item.signatures.push(printAlias(node, this.spellOut(node)).replace(/ \| undefined(?=;| \})/g, ''));
      } else {
        item.signatures.push(signatureOf(node));
        item.members.push(...inlineMembers([node]));
        shown.push(node);
      }
    }
    const mentioned = shown.flatMap(descendants).flatMap((node) => this.mentionedBy(node) ?? []);
    item.uses = [...new Set(mentioned)]
      .filter((it) => it !== symbol)
      .map((it) => this.items.get(it) ?? this.add(it, it.name));
  }

  /** What a base passes on, unless it is an export that can simply be linked. `Omit<…>` and the like are worked out. */
  private inheritedFrom(base: TS.ExpressionWithTypeArguments, own: TS.NamedDeclaration[]): Field[] {
    const { token } = base.parent as TS.HeritageClause;
    if (token !== ts.SyntaxKind.ExtendsKeyword || this.exported.has(this.symbolAt(base.expression)!)) return [];
    const names = new Set(own.map(nameOf));
    return this.checker
      .getPropertiesOfType(this.checker.getTypeAtLocation(base))
      .flatMap((property) =>
        ((property.declarations ?? []) as TS.TypeElement[])
          .filter((node) => isOurs(node) && isPublic(node) && !names.has(nameOf(node)))
          .map((node) => ({ node, isOptional: Boolean(property.flags & ts.SymbolFlags.Optional) })),
      );
  }

  /** Such as `z.infer<typeof schema>`, `(typeof KINDS)[number]` or another name for a list of strings. */
  private isOpaque(node: TS.TypeAliasDeclaration): boolean {
    const type = this.checker.getTypeAtLocation(node);
    if (ts.isTypeReferenceNode(node.type) && type.isUnion() && type.types.every((it) => it.isStringLiteral()))
      return true;
    const values = descendants(node).filter(ts.isTypeQueryNode);
    return !node.typeParameters && values.some((it) => !this.exported.has(this.symbolAt(it.exprName)!));
  }

  private spellOut(node: TS.TypeAliasDeclaration): TS.TypeNode {
    const { InTypeAlias, MultilineObjectLiterals, NoTruncation, IgnoreErrors } = ts.NodeBuilderFlags;
    const flags = InTypeAlias | MultilineObjectLiterals | NoTruncation | IgnoreErrors;
    return this.checker.typeToTypeNode(this.checker.getTypeAtLocation(node), undefined, flags)!;
  }

  private mentionedBy(node: TS.Node): TS.Symbol | undefined {
    let name: TS.Node | undefined;
    if (ts.isTypeReferenceNode(node)) name = node.typeName;
    else if (ts.isTypeQueryNode(node)) name = node.exprName;
    else if (ts.isImportTypeNode(node)) name = node.qualifier;
    else if (ts.isIdentifier(node) && ts.isExpressionWithTypeArguments(node.parent)) name = node;
    const symbol = name && this.symbolAt(name);
    const isTopLevel = (it: TS.Node): boolean =>
      ts.isSourceFile(ts.isVariableDeclaration(it) ? it.parent.parent.parent : (it.parent ?? it));
    return symbol?.declarations?.some((it) => isOurs(it) && isTopLevel(it)) ? symbol : undefined;
  }

  private symbolAt(node: TS.Node): TS.Symbol | undefined {
    const symbol = this.checker.getSymbolAtLocation(node);
    return symbol && this.resolve(symbol);
  }

  private resolve(symbol: TS.Symbol): TS.Symbol {
    return symbol.flags & ts.SymbolFlags.Alias ? this.checker.getAliasedSymbol(symbol) : symbol;
  }
}

function signatureOf(node: TS.Declaration): string {
  if (ts.isFunctionDeclaration(node)) return printCallable(node);
  if (ts.isTypeAliasDeclaration(node)) return printAlias(node);
  return ts.isVariableDeclaration(node) ? `const ${print(node)}` : print(node);
}
