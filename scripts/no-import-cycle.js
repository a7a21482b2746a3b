// An ESLint rule against circles of imports. Unlike eslint-plugin-import's, it counts imports of types too.
import { existsSync, readFileSync } from 'node:fs'
import { dirname, relative, resolve } from 'node:path'
import ts from 'typescript'

const ALIASES = { '#runtime': ['lib/node/runtime.ts', 'lib/browser/runtime.ts'] }

function importsOf(file, text) {
  return ts.preProcessFile(text).importedFiles.flatMap(({ fileName, pos }) => {
    const isOurs = fileName.startsWith('.')
    const targets = isOurs ? [resolve(dirname(file), fileName.replace(/\.js$/, '.ts'))] : (ALIASES[fileName] ?? [])
    return targets.map((target) => ({ target: resolve(target), pos })).filter(({ target }) => existsSync(target))
  })
}

/** The files that lead from one to the other, if any do. */
function pathBetween(from, to, seen) {
  if (from === to) return [to]
  if (seen.has(from)) return undefined
  seen.add(from)
  for (const { target } of importsOf(from, readFileSync(from, 'utf8'))) {
    const rest = pathBetween(target, to, seen)
    if (rest) return [from, ...rest]
  }
  return undefined
}

export const noImportCycle = {
  create: ({ filename, sourceCode, report }) => ({
    Program() {
      const seen = new Set()
      for (const { target, pos } of importsOf(filename, sourceCode.text)) {
        const names = pathBetween(target, filename, seen)?.map((file) => relative('.', file))
        if (names)
          report({ loc: sourceCode.getLocFromIndex(pos), message: `A circle of imports: ${names.join(' → ')}` })
      }
    },
  }),
}
