const assert = require('node:assert/strict')
const rxjs = require('rxjs')
const check = require('./check.cjs')

async function main() {
  for (const entry of ['shotgun-sse', 'shotgun-sse/web', 'shotgun-sse/eventsource']) {
    const [required, imported] = [require(entry), await import(entry)]
    for (const name of Object.keys(imported)) assert.equal(imported[name], required[name], `${name} of ${entry}`)
    if (required.sse) assert.equal(await check(required, rxjs), 'hello')
  }
}

void main()
