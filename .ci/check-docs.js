// Fails if the docs leave out a public name or have a broken link, or if an editor would show no comment for an option or function.
import { existsSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import ts from 'typescript'
import { PAGES, proseOf } from './pages.js'

const ENTRIES = ['lib/index.ts', 'lib/web.ts', 'lib/eventsource/node.ts', 'lib/eventsource/web.ts']
/** The exported types whose members are options. */
const OPTIONS = /(Options|Init|Backoff|QueueLimit)$/
const REFERENCE = ['docs/api.md', 'docs/delivery.md', 'docs/runtimes.md']

const problems = new Set()

// A name counts as documented where the reference has it in backticks. To be in a sample or a guide is not enough.
const spans = REFERENCE.flatMap((page) => proseOf(page).match(/`[^`]+`/g) ?? [])
const documented = new Set(spans.flatMap((span) => span.match(/\w+/g) ?? []))

const { options } = ts.parseJsonConfigFileContent(
  ts.readConfigFile('tsconfig.json', ts.sys.readFile).config,
  ts.sys,
  '.',
)
const program = ts.createProgram(ENTRIES, options)
const checker = program.getTypeChecker()
const isOurs = (node) => resolve(node.getSourceFile().fileName).startsWith(resolve('lib'))
const isPublic = (node) =>
  !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier) &&
  (node.name === undefined || ts.isIdentifier(node.name))
const commentOf = (item) => ts.displayPartsToString(item.getDocumentationComment(checker))
const variantsOf = (type) => (type.isUnion() ? type.types : [type])

function report(node, problem) {
  const file = node.getSourceFile()
  problems.add(`${file.fileName}:${file.getLineAndCharacterOfPosition(node.getStart()).line + 1}: ${problem}`)
}

function checkName(kind, name) {
  if (!documented.has(name)) problems.add(`The docs lack the ${kind} ${name}`)
}

function checkFunction(symbol) {
  for (const signature of checker.getTypeOfSymbol(symbol).getCallSignatures()) {
    const node = signature.getDeclaration()
    if (isOurs(node) && !commentOf(signature) && !commentOf(symbol)) report(node, `${symbol.name} has no comment`)
  }
}

function checkOption(option, [node]) {
  checkName('option', option.name)
  if (!commentOf(option)) report(node, `${option.name} has no comment`)
  else if (option.flags & ts.SymbolFlags.Optional && !/default/i.test(commentOf(option))) {
    report(node, `the comment of ${option.name} gives no default`)
  }
}

function checkExport(name, symbol) {
  checkName('export', name)
  if (symbol.flags & ts.SymbolFlags.Value) checkFunction(symbol)
  if (!(symbol.flags & ts.SymbolFlags.Type)) return

  for (const type of variantsOf(checker.getDeclaredTypeOfSymbol(symbol))) {
    if (name === 'ErrorCode') checkName('error code', type.value)
    if (name === 'Notice') {
      for (const { value } of variantsOf(checker.getTypeOfSymbol(type.getProperty('type')))) checkName('notice', value)
    }
    for (const member of type.getProperties()) {
      const nodes = member.getDeclarations()?.filter((node) => isOurs(node) && isPublic(node)) ?? []
      if (nodes.length === 0) continue
      if (OPTIONS.test(name)) checkOption(member, nodes)
      else checkFunction(member)
    }
  }
}

/** As GitHub makes them. */
function anchorsOf(page) {
  const headings = proseOf(page).match(/(?<=^#+ ).*/gm) ?? []
  return headings.map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  )
}

function checkLinks(page) {
  for (const [link, path, anchor] of proseOf(page).matchAll(/(?<=\]\()(?!https?:)([^)#]*)#?([^)]*)/g)) {
    const target = path ? join(dirname(page), path) : page
    if (!existsSync(target) || (anchor && !anchorsOf(target).includes(anchor)))
      problems.add(`${page}: ${link} leads nowhere`)
  }
}

for (const entry of ENTRIES) {
  for (const symbol of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))) {
    checkExport(symbol.name, symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  }
}
PAGES.forEach(checkLinks)

console.log([...problems].join('\n') || 'The docs and comments cover the public interface')
process.exitCode = problems.size > 0 ? 1 : 0
