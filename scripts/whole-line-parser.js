// eventsource-parser is only ever given whole lines. For the web build, this leaves out the half of it that keeps
// the pieces of a line, and the messages of the errors that we only count.
const EDITS = [
  [/return \{ feed, reset \}/, 'return { feed: processLines }'],
  [/if \(checkForBufferOverflow\(\)\)\s+return '';/g, ''],
  [/throw new TypeError\(.*/, ''],
  [/new ParseError\(`.*`, (\{\s*type: '[a-z-]+')[^}]*\}\)/g, '$1 }'],
]

export const wholeLineParser = {
  name: 'whole-line-parser',
  transform(code, id) {
    if (!/eventsource-parser.dist.parse\.js$/.test(id)) return null
    for (const [pattern, replacement] of EDITS) {
      if (code.search(pattern) === -1) throw new Error(`eventsource-parser has changed, and no longer has ${pattern}`)
      code = code.replace(pattern, replacement)
    }
    return { code, map: { mappings: '' } }
  },
}
