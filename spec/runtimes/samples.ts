import { readFileSync } from 'node:fs'

/** The code blocks of a page, in order. `file` is the name under which the page says to save one. */
export function samplesOf(page) {
  const blocks = readFileSync(page, 'utf8').matchAll(/(?:Save it as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```$/gms)
  return [...blocks].map(([, file, language, code]) => ({ file, language, code }))
}
