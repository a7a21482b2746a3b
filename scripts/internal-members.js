// An application's minifier shortens variables and #private members, but cannot know which other members are internal.
// This finds them by their types.
import ts from 'typescript'

/** Members that we declare, but that code outside the build uses too. */
const SHARED = [
  // Another build of this package: see lib/delivery/receipts.ts and checkpoint.ts.
  ...'receipts pipeEnd watch ledger hold release fail keeper saving closing awaited warned failure key lock'.split(' '),
  // RxJS, Node and browsers.
  ...'destination partialObserver on destroy refresh unref location'.split(' '),
]

const isOurs = (node) => !node.getSourceFile().fileName.includes('/node_modules/')

/** The members of every type that a user can reach from the entries. */
function publicMembers(checker, entries) {
  const [names, seen] = [new Set(), new Set()]
  const visit = (type) => {
    if (seen.has(type)) return
    seen.add(type)
    for (const part of [...(type.types ?? []), ...(type.aliasTypeArguments ?? [])]) visit(part)
    if (type.objectFlags & ts.ObjectFlags.Reference) checker.getTypeArguments(type).forEach(visit)
    for (const member of type.getProperties().filter(({ name }) => !name.startsWith('#'))) {
      names.add(member.name)
      // Each call of the generic `pipe` has new types, without end.
      if (member.declarations?.some(isOurs) && member.name !== 'pipe') visit(checker.getTypeOfSymbol(member))
    }
    for (const signature of type.symbol?.declarations?.some(isOurs) ? type.getCallSignatures() : []) {
      for (const parameter of signature.parameters) visit(checker.getTypeOfSymbol(parameter))
      visit(signature.getReturnType())
    }
  }
  for (const alias of entries.flatMap((entry) => checker.getExportsOfModule(checker.getSymbolAtLocation(entry)))) {
    const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias
    visit(checker.getTypeOfSymbol(symbol))
    visit(checker.getDeclaredTypeOfSymbol(symbol))
  }
  return names
}

/** The name of the member that a node reads or writes, and what that is declared as in the types that it may have. */
function memberAt(checker, node) {
  const of = (types, name) => [name, types.map((type) => type?.getNonNullableType().getProperty(name))]
  const { parent } = node
  if (ts.isPropertyAccessExpression(node)) return [node.name.text, [checker.getSymbolAtLocation(node.name)]]
  if (ts.isBindingElement(node) && ts.isObjectBindingPattern(parent)) {
    return of([checker.getTypeAtLocation(parent)], (node.propertyName ?? node.name).text)
  }
  if (ts.isObjectLiteralElement(node) && ts.isObjectLiteralExpression(parent) && node.name?.text) {
    return of([checker.getContextualType(parent)], node.name.text)
  }
  if (ts.isClassElement(node) && node.name?.text) {
    return of(checker.getBaseTypes(checker.getTypeAtLocation(parent)), node.name.text)
  }
  return undefined
}

/** The names that only ever stand for members of our own that are not public, the most used first; and all names. */
function internalMembers(project) {
  const { fileNames, options } = ts.getParsedCommandLineOfConfigFile(project, {}, ts.sys)
  const program = ts.createProgram(fileNames, options)
  const checker = program.getTypeChecker()
  const entries = fileNames.map((name) => program.getSourceFile(name))
  const kept = new Set([...SHARED, ...publicMembers(checker, entries)])
  const [declared, uses] = [new Set(), new Map()]
  const visit = (node) => {
    if ((ts.isClassElement(node) || ts.isTypeElement(node)) && node.name && ts.isIdentifier(node.name)) {
      declared.add(node.name.text)
    }
    // A name in quotes is not renamed.
    if (node.operatorToken?.kind === ts.SyntaxKind.InKeyword) kept.add(node.left.text)
    if (ts.isElementAccessExpression(node) && ts.isStringLiteral(node.argumentExpression)) {
      kept.add(node.argumentExpression.text)
    }
    const [name, symbols = []] = memberAt(checker, node) ?? []
    uses.set(name, (uses.get(name) ?? 0) + 1)
    if (symbols.some((symbol) => symbol?.declarations?.every(isOurs) === false)) kept.add(name)
    ts.forEachChild(node, visit)
  }
  program.getSourceFiles().filter(isOurs).forEach(visit)
  const internal = [...declared].filter((name) => !kept.has(name))
  return [internal.sort((a, b) => (uses.get(b) ?? 0) - (uses.get(a) ?? 0)), new Set([...kept, ...uses.keys()])]
}

const LETTERS = [...'tenrisoachlfudpmygvwbxkjqzTENRISOACHLFUDPMYGVWBXKJQZ']

/** From each internal name to a short one that no other member has. */
export function shortNames(project) {
  const [names, taken] = internalMembers(project)
  const free = ['', ...LETTERS]
    .flatMap((last) => LETTERS.map((first) => first + last))
    .filter((name) => !taken.has(name))
  return Object.fromEntries(names.map((name, index) => [name, free[index]]))
}
