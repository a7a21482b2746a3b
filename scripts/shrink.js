// Does for the web build what an application's minifier will not. Its source maps have the code as it was written.
import { minifySync } from 'rolldown/utils'
import { shortNames } from './internal-members.js'

const FUNCTION = /^(async )?function (\w+)(\(.*\)) \{$([^]*?)^\}$/gm

/** Arrow functions minify better, as they need no `return`. Lines stay where they are, for the source map. */
function withArrows(code) {
  return code.replace(FUNCTION, (whole, async = '', name, parameters, body) =>
    /\bthis\b/.test(body) ? whole : `const ${name} = ${async}${parameters} => {${body}};`,
  )
}

export function shrink(project) {
  const cache = shortNames(project)
  const options = {
    module: true,
    compress: { target: 'es2022' },
    mangle: false,
    mangleProps: { include: new RegExp(`^(${Object.keys(cache).join('|')})$`), cache },
    codegen: { removeWhitespace: false },
    sourcemap: true,
  }
  return {
    name: 'shrink',
    renderChunk(source, { fileName }) {
      const { code, map, errors } = minifySync(fileName, withArrows(source), options)
      if (errors.length > 0) throw new Error(`${fileName}: ${errors[0].message}`)
      return { code, map }
    },
  }
}
