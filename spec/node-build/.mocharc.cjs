module.exports = {
  ...require('../../.mocharc.json'),
  'node-option': ['import=tsx/esm', 'import=./spec/node-build/register.js'],
}
