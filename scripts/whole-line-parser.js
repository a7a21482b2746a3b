// eventsource-parser is only ever given whole lines. For the web build, this leaves out what it then has no need of.
// spec/web-build holds the result to the standard's algorithm.
const EDITS = [
  // Keeping the pieces of a line, and limiting them.
  [/return \{ feed, reset \}/, 'return { feed: processLines }'],
  [/if \(checkForBufferOverflow\(\)\)\s+return '';/g, ''],
  [/const \{ maxBufferSize, /, 'const { '],
  // A second loop for text with CRs, and the shortcuts that only it reaches.
  [
    /if \(chunk\.indexOf\('\\r'\) === -1\) \{/,
    String.raw`if (chunk.includes('\r')) chunk = chunk.replace(/\r\n?/g, '\n'); {`,
  ],
  [/if \((start === end|is(Data|Event)Prefix\(chunk, start, firstCharCode\))\)/g, 'if (false)'],
  // Shortcuts for `event` and `id` lines, which its general rule reads too.
  [/isEventPrefix\(chunk, searchIndex, firstCharCode\)|firstCharCode === 105(?= &&\s+chunk)/g, 'false'],
  // The messages of errors that we never show.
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
