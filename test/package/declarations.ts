import { relative } from 'node:path';
import ts from 'typescript';

export interface Declared {
  readonly name: string;
  /** The entry point that exports it. Without one, it is only mentioned by something that is exported. */
  readonly entryPoint: string | undefined;
  /** False for a class that is exported as a type alone. */
  readonly isValue: boolean;
  /** An interface or a class that a signature mentions, so that users may have to name it. Base types are not. */
  readonly needsName: boolean;
  /** Without comments, private members and the hooks of Node's streams, which may change freely. */
  readonly text: string;
}

const printer = ts.createPrinter({ removeComments: true });

function print(declaration: ts.Declaration): string {
  const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
  return printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/\[\n\s*([^[\]]*?)\s*\]/g, (_, members: string) => `[${members.replace(/\s+/g, ' ')}]`)
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ +(#private|private (?!constructor)|_).*\n/gm, '');
}

/** Every declaration under `root` that users can reach from the entry points, given as names and .d.ts files. */
export function publicDeclarations(root: string, entryPoints: Record<string, string>): Declared[] {
  const options = { module: ts.ModuleKind.NodeNext, types: [], noLib: true };
  const program = ts.createProgram(Object.values(entryPoints), options);
  const checker = program.getTypeChecker();
  const resolve = (symbol: ts.Symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const isOurs = (node: ts.Node) => !relative(root, node.getSourceFile().fileName).startsWith('..');
  const topLevel = (symbol: ts.Symbol) =>
    (symbol.declarations ?? []).filter(
      (node) => isOurs(node) && (ts.isVariableDeclaration(node) || node.parent === node.getSourceFile()),
    );

  const reached = new Map<ts.Symbol, Omit<Declared, 'needsName' | 'text'>>();
  const inSignatures = new Set<ts.Symbol>();
  for (const [entryPoint, file] of Object.entries(entryPoints)) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)) {
      const symbol = resolve(exported);
      const isValue =
        !!(symbol.flags & ts.SymbolFlags.Value) && !ts.isTypeOnlyExportDeclaration(exported.declarations![0]);
      reached.set(symbol, { name: exported.name, entryPoint, isValue });
    }
  }
  const follow = (node: ts.Node): void => {
    const mentioned =
      ts.isIdentifier(node) &&
      ts.getNameOfDeclaration(node.parent as ts.Declaration) !== node &&
      checker.getSymbolAtLocation(node);
    const symbol = mentioned && resolve(mentioned);
    if (symbol && !reached.has(symbol) && topLevel(symbol).length > 0)
      reached.set(symbol, { name: symbol.name, entryPoint: undefined, isValue: false });
    if (symbol && !ts.findAncestor(node, ts.isHeritageClause)) inSignatures.add(symbol);
    ts.forEachChild(node, follow);
  };
  // The iteration takes in what `follow` adds.
  for (const symbol of reached.keys()) topLevel(symbol).forEach(follow);

  return [...reached]
    .map(([symbol, rest]) => ({
      ...rest,
      needsName: inSignatures.has(symbol) && !!(symbol.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.Class)),
      text: topLevel(symbol).map(print).join('\n'),
    }))
    .sort((a, b) => a.name.localeCompare(b.name, 'en') || a.text.localeCompare(b.text, 'en'));
}
