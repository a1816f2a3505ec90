import { ts, type TS } from '../compiler';

const WIDTH = 100;
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

/** A node as code, without comments, the names of imported modules, or the words that only a declaration needs. */
export function print(node: TS.Node, file: TS.SourceFile = node.getSourceFile()): string {
  const modules = [...file.text.matchAll(/^import (?:type )?\* as (\w+) from '\./gm)].map(([, name]) => name);
  return printer
    .printNode(ts.EmitHint.Unspecified, node, file)
    .replace(/^(export )?(declare )?/, '')
    .replace(/import\(['"][^'"]+['"]\)\./g, '')
    .replace(/"([^"'\n]*)"/g, "'$1'")
    .replace(/\b(\w+)\.(?=\w)/g, (prefix, name) => (modules.includes(name) ? '' : prefix))
    .replace(/\[\s+/g, '[')
    .replace(/\s+\]/g, ']')
    .replace(/^ +/gm, (indent) => indent.slice(indent.length / 2))
    .replace(/;$/, '');
}

export const oneLine = (code: string): string => code.replace(/\s*\n\s*/g, ' ').replaceAll('; }', ' }');

const indented = (code: string): string => code.replace(/^/gm, '  ');

/** A function or method, with a line for each parameter if one line is too short. */
export function printCallable(node: TS.SignatureDeclaration): string {
  const line = oneLine(print(node));
  const parameters = node.parameters.map((it) => oneLine(print(it)));
  if (line.length <= WIDTH || parameters.length === 0) return line;
  return line.replace(`(${parameters.join(', ')})`, () => `(\n${indented(parameters.join(',\n'))}\n)`);
}

/** A type alias, with a line for each choice of a long union. `type` stands in for the declared one. */
export function printAlias(node: TS.TypeAliasDeclaration, type: TS.TypeNode = node.type): string {
  const file = node.getSourceFile();
  const head = `type ${node.name.text}${typeParameters(node)} =`;
  const line = `${head} ${oneLine(print(type, file))}`;
  if (line.length <= WIDTH) return line;
  if (!ts.isUnionTypeNode(type)) return `${head} ${print(type, file)}`;
  return [head, ...type.types.map((it) => `  | ${oneLine(print(it, file))}`)].join('\n');
}

/** A class or an interface up to its opening brace. */
export function printHead(node: TS.ClassDeclaration | TS.InterfaceDeclaration): string {
  const isAbstract = ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Abstract;
  const kind = ts.isClassDeclaration(node) ? `${isAbstract ? 'abstract ' : ''}class` : 'interface';
  const clauses = (node.heritageClauses ?? []).map((it) => oneLine(print(it)).trim());
  return [`${kind} ${node.name!.text}${typeParameters(node)}`, ...clauses].join(' ');
}

function typeParameters({ typeParameters: list }: TS.DeclarationWithTypeParameterChildren): string {
  return list ? `<${list.map((it) => oneLine(print(it))).join(', ')}>` : '';
}
