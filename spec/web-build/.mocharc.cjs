/** The specs that are about Node's sockets and options, its User-Agent, or a module of lib/ by itself. */
const NODE_ONLY = [
  'over HTTP',
  '^open ',
  '^bad input',
  'to another scheme',
  'merges headers',
  '^(the retry policy|PendingEvents)',
]

module.exports = {
  spec: [
    'spec/{connection,delivery,http,rx,stream}/*.spec.ts',
    'spec/sse/parse-event.spec.ts',
    'spec/web-build/*.web.ts',
  ],
  grep: NODE_ONLY.join('|'),
  invert: true,
  'node-option': ['import=tsx/esm', 'import=./spec/web-build/register.js'],
  file: ['spec/support/hooks.ts'],
  timeout: 20000,
  slow: 2000,
}
