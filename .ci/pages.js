// The pages of the manual, and their code blocks.
import { readdirSync, readFileSync } from 'node:fs'

const docs = readdirSync('docs').filter((name) => name.endsWith('.md'))
export const PAGES = ['README.md', ...docs.map((name) => `docs/${name}`)]

const SAMPLE = /(?:Save it as `(\S+)`:\n\n)?^```(\w*)\n(.*?)^```$/dgms

/** The code blocks of a page, in order. `file` is the name under which the page says to save one. */
export function samplesOf(page) {
  const text = readFileSync(page, 'utf8')
  return [...text.matchAll(SAMPLE)].map(({ 1: file, 2: language, 3: code, indices }) => ({
    file,
    language,
    code,
    linesBefore: text.slice(0, indices[3][0]).split('\n').length - 1,
  }))
}

/** The text of a page without its code blocks. */
export const proseOf = (page) => readFileSync(page, 'utf8').replace(SAMPLE, '')
