module.exports = {
  ...require('../../.mocharc.json'),
  // These use files of lib/ that are not in this build's entries, and so throw another copy of its error class.
  ignore: ['spec/stream/retry.spec.ts', 'spec/fetch/*.spec.ts', 'spec/browser/*.spec.ts'],
  'node-option': ['import=tsx/esm', 'import=./spec/node-build/register.js'],
}
