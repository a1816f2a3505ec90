/** The nodes and edges of a graph or a flow, for drawing. Any text in it may come from a user. */
export interface Diagram {
  title?: string;
  nodes: DiagramNode[];
  edges: DiagramEdge[];
}

/** One box of a diagram. */
export interface DiagramNode {
  /** Unique in the diagram. */
  id: string;
  /** The id by default. */
  label?: string;
  /** A second line. */
  detail?: string;
  /** `step` by default. */
  shape?: 'start' | 'step' | 'wait' | 'choice' | 'child' | 'end';
  /** Nodes of one group are boxed together under its name. */
  group?: string;
}

/** An arrow between two nodes of a diagram, by their ids. */
export interface DiagramEdge {
  from: string;
  to: string;
  label?: string;
  dashed?: boolean;
}

/** The languages that `renderDiagram()` writes. */
export type DiagramFormat = 'mermaid' | 'dot';

const SHAPES = {
  start: { mermaid: ['([', '])'], dot: 'oval' },
  step: { mermaid: ['[', ']'], dot: 'box' },
  wait: { mermaid: ['{{', '}}'], dot: 'hexagon' },
  choice: { mermaid: ['{', '}'], dot: 'diamond' },
  child: { mermaid: ['[[', ']]'], dot: 'box3d' },
  end: { mermaid: ['((', '))'], dot: 'doublecircle' },
} as const;

interface Syntax {
  open(title: string | undefined): string[];
  close: string[];
  node(name: string, lines: string[], shape: keyof typeof SHAPES): string;
  group(name: string, title: string): [open: string, close: string];
  edge(from: string, to: string, edge: DiagramEdge): string;
}

/** Mermaid reads HTML, Markdown and directives inside quotes, so all but plain characters become entity codes. */
function mermaidText(text: string): string {
  return text.replace(/[^\p{L}\p{N} .,/=-]/gu, (character) => `#${character.codePointAt(0)};`) || ' ';
}

function dotText(text: string): string {
  return text
    .replace(/[\p{Cc}\u2028\u2029]/gu, ' ')
    .replace(/["\\]/g, '\\$&')
    .replaceAll('&', '&amp;');
}

const SYNTAXES: Record<DiagramFormat, Syntax> = {
  mermaid: {
    open: (title) => ['flowchart TD', ...(title ? [`  accTitle: ${mermaidText(title)}`] : [])],
    close: [],
    node: (name, lines, shape) => name + SHAPES[shape].mermaid.join(`"${lines.map(mermaidText).join('<br>')}"`),
    group: (name, title) => [`subgraph ${name}["${mermaidText(title)}"]`, 'end'],
    edge: (from, to, { label, dashed }) =>
      `${from} ${dashed ? '-.->' : '-->'}${label ? `|"${mermaidText(label)}"|` : ''} ${to}`,
  },
  dot: {
    open: (title) => ['digraph {', ...(title ? [`  label="${dotText(title)}";`] : [])],
    close: ['}'],
    node: (name, lines, shape) => `${name} [label="${lines.map(dotText).join('\\n')}", shape=${SHAPES[shape].dot}];`,
    group: (name, title) => [`subgraph cluster_${name} { label="${dotText(title)}";`, '}'],
    edge(from, to, { label, dashed }) {
      const attributes = [label && `label="${dotText(label)}"`, dashed && 'style=dashed'].filter(Boolean).join(', ');
      return `${from} -> ${to}${attributes && ` [${attributes}]`};`;
    },
  },
};

/**
 * Writes a diagram as Mermaid or as Graphviz's DOT. Users' text appears only in labels, escaped. `format` is `mermaid`
 * by default.
 */
export function renderDiagram({ title, nodes, edges }: Diagram, format: DiagramFormat = 'mermaid'): string {
  if (!Object.hasOwn(SYNTAXES, format))
    throw new TypeError(`A diagram's format is 'mermaid' or 'dot', not '${format}'.`);
  const syntax = SYNTAXES[format];
  const names = new Map(nodes.map(({ id }, index) => [id, `n${index}`]));
  const nameOf = (id: string): string => {
    if (names.has(id)) return names.get(id)!;
    throw new TypeError(`An edge of the diagram touches ${JSON.stringify(id)}, which is not one of its nodes.`);
  };

  const lines = syntax.open(title);
  for (const [index, group] of [...new Set(nodes.map((node) => node.group))].entries()) {
    const members = nodes
      .filter((node) => node.group === group)
      .map(
        ({ id, label = id, detail, shape = 'step' }) =>
          `  ${syntax.node(nameOf(id), detail ? [label, detail] : [label], shape)}`,
      );
    const [open, close] = group === undefined ? [] : syntax.group(`g${index}`, group);
    lines.push(...(open ? [open, ...members, close].map((line) => `  ${line}`) : members));
  }
  for (const edge of edges) lines.push(`  ${syntax.edge(nameOf(edge.from), nameOf(edge.to), edge)}`);
  return [...lines, ...syntax.close].join('\n');
}
