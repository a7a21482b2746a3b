import { readFileSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, resolve } from 'node:path'
import vm from 'node:vm'
import { expect } from 'chai'
import { build } from 'esbuild'
import { range, until } from '../support/helpers.js'
import { feed, HTTP1, resumed } from '../support/servers.js'
import { bundle, project } from './project.js'
import { samplesOf } from '../../.ci/pages.js'
import { SCRIPT, serveSite, useBrowser } from './site.js'

const TOOLS = resolve('.ci/tools/node_modules')
const WITH_TOOLS = { nodePaths: [TOOLS, resolve('node_modules')], logLevel: 'error', jsx: 'automatic' }

describe('a page in Chromium', () => {
  const openTab = useBrowser('Chromium')

  async function setUp(code) {
    const site = await serveSite({ script: await bundle(code, WITH_TOOLS) })
    site.release(3)
    return { site, tab: await openTab(site.url) }
  }

  const COMPONENTS = {
    "the guide's React component": samplesOf('docs/guide-page.md').find(({ file }) => file === 'app.jsx').code,
    'the Vue example': `${readFileSync('examples/vue.js')}\nconst root = app`,
  }
  for (const [name, code] of Object.entries(COMPONENTS)) {
    it(`shows a feed in ${name}, and lets go of it when unmounted`, async () => {
      const { site, tab } = await setUp(`${code}\nglobalThis.root = root`)
      await until(async () => (await tab.evaluate('document.body.innerText')) === 'Price: 3')
      await until(() => site.responses.size === 1)
      await tab.evaluate('root.unmount()')
      await until(() => site.responses.size === 0)
    })
  }

  it("uses a connection, a stream, a feed and subscriptions from inside Vue's reactive state", async () => {
    const { site, tab } = await setUp(`
      import { defer } from 'rxjs'
      import { reactive } from 'vue'
      globalThis.result = (async () => {
        const state = reactive({ options: { checkpoint: lib.storageCheckpoint(sessionStorage, 'a'), backoff: { max: 9 } } })
        state.conn = await lib.open(location.origin)
        state.stream = await state.conn.get('/feed', { async: true, asyncMode: 'sse' })
        state.feed = state.conn.sse('/feed', state.options).pipe(lib.mapAsync(({ id }) => id))
        state.source = new EventSource('/feed')
        state.subscriptions = [state.stream.subscribe(), defer(() => lib.sse('/feed')).subscribe()]
        for await (const id of state.feed) if (id === '3') break
        for (const subscription of state.subscriptions) subscription.unsubscribe()
        state.source.close()
        await state.conn.close()
        return [state.stream.statusCode, state.conn.info().streams, sessionStorage.a]
      })()`)
    expect(await tab.evaluate('result')).to.deep.equal([200, 0, '2'])
    await until(() => site.responses.size === 0)
  })

  it("runs every callback in its caller's zone, and so has a view in Angular's style redrawn", async () => {
    const { site, tab } = await setUp(`
      import 'zone.js'
      import { tap } from 'rxjs'
      const [zones, model] = [(globalThis.zones = {}), { text: '' }]
      const note = (name) => () => void ((zones[name] ??= new Set()).add(Zone.current.name))
      const redrawAfter = (parent, _, ...args) => {
        try { return parent.invoke(...args) } finally { document.body.textContent = model.text }
      }
      const conn = await lib.open(location.origin, { fetch: (...args) => (note('fetch')(), fetch(...args)) })
      Zone.current.fork({ name: 'angular', onInvoke: redrawAfter }).run(() => {
        const callbacks = (...names) => Object.fromEntries(names.map((name) => [name, note(name)]))
        const [load, save] = [note('load'), note('save')]
        const options = callbacks('beforeAttempt', 'shouldRetry', 'until', 'idOf', 'onNotice')
        conn
          .sse('/feed', { ...options, backoff: { initial: 1 }, checkpoint: { load: async () => load(), save: async () => save() } })
          .pipe(tap(note('operator')), lib.mapAsync(async ({ id }) => (note('work')(), await null, id)), lib.batch({ size: 9, within: 1 }))
          .subscribe((ids) => (note('next')(), (model.text = 'Price: ' + ids.at(-1))))
        conn.notices.subscribe(note('notices'))
        conn.get('/feed', { async: true, ...callbacks('handleEvent') })
        conn.handle('GET', '/', callbacks('init', 'handleHeaders', 'handleData', 'handleFinish'))
        new EventSource('/feed').onmessage = note('onmessage')
      })`)
    const shows = (text) => until(async () => (await tab.evaluate('document.body.innerText')) === text)
    await shows('Price: 3')
    await until(() => site.responses.size === 3 && tab.evaluate('Boolean(zones.onmessage && zones.handleEvent)'))
    for (const response of site.responses.keys()) response.destroy()
    site.release(1)
    await shows('Price: 4')
    const zones = await tab.evaluate('Object.entries(zones).map(([name, set]) => [name, [...set].join()])')
    expect([zones.length, zones.filter(([, zone]) => zone !== 'angular')]).to.deep.equal([18, []])
  })

  it('carries none of sharedFetch unless it imports that', async () => {
    const stdin = { contents: "export { sse, open } from 'shotgun-sse'", resolveDir: project }
    const { outputFiles } = await build({ stdin, bundle: true, format: 'esm', write: false, absWorkingDir: project })
    expect([SCRIPT, outputFiles[0].text].map((text) => /BroadcastChannel|"pong"/.test(text))).to.deep.equal([
      true,
      false,
    ])
  })
})

describe('React Native', () => {
  /** What Metro's own resolver gives, with the conditions of React Native's config. */
  function resolveWithMetro(name, platform, isESMImport, unstable_enablePackageExports = true) {
    const stat = (path) => statSync(path, { throwIfNoEntry: false })
    const getPackage = (path) => (stat(path) ? JSON.parse(readFileSync(path, 'utf8')) : null)
    const rootPath = join(project, 'node_modules/shotgun-sse')
    const context = {
      ...{ allowHaste: false, assetExts: new Set(), nodeModulesPaths: [], extraNodeModules: null, dev: true },
      ...{ mainFields: ['react-native', 'browser', 'main'], sourceExts: ['js', 'cjs'], preferNativePlatform: true },
      originModulePath: join(project, 'App.js'),
      isESMImport,
      unstable_enablePackageExports,
      unstable_conditionNames: ['react-native'],
      unstable_conditionsByPlatform: { web: ['browser'] },
      unstable_logWarning: expect.fail,
      redirectModulePath: (path) => path,
      doesFileExist: (path) => stat(path)?.isFile() === true,
      fileSystemLookup: (path) => ({
        exists: Boolean(stat(path)),
        type: stat(path)?.isFile() ? 'f' : 'd',
        realPath: path,
      }),
      getPackage,
      getPackageForModule: (path) =>
        path.startsWith(rootPath)
          ? {
              rootPath,
              packageJson: getPackage(join(rootPath, 'package.json')),
              packageRelativePath: path.slice(rootPath.length + 1),
            }
          : null,
    }
    return createRequire(`${TOOLS}/`)('metro-resolver').resolve(context, name, platform).filePath
  }

  it('gets the web build from Metro', () => {
    for (const platform of ['ios', 'android']) {
      for (const name of ['shotgun-sse', 'shotgun-sse/web', 'shotgun-sse/eventsource']) {
        expect(dirname(resolveWithMetro(name, platform, true))).to.match(/dist\/web$/)
        expect(dirname(resolveWithMetro(name, platform, false))).to.match(/dist\/web-cjs$/)
      }
      expect(dirname(resolveWithMetro('shotgun-sse', platform, true, false))).to.match(/dist\/web-cjs$/)
    }
  })

  /** The package in a realm that has only these globals, beside the language's own. */
  async function loadWith(globals) {
    const code = await bundle('globalThis.loaded = { ...lib, EventSource }', {
      format: 'iife',
      conditions: ['react-native'],
    })
    return vm.runInNewContext(`${code}; loaded`, { ...globals })
  }

  /** Expo has no Event, EventTarget, MessageEvent or DOMException, and its global fetch does not stream. */
  const EXPO = {
    ...{ setTimeout, clearTimeout, setInterval, clearInterval, console, URL, URLSearchParams, AbortController },
    ...{
      TextEncoder,
      TextDecoder,
      ReadableStream,
      fetch: Object.assign(() => new Promise(() => {}), { polyfill: true }),
    },
  }

  it('can import the package with no globals at all', async () => {
    expect(await loadWith({})).to.include.keys('sse', 'EventSource', 'sharedFetch')
  })

  it("runs on Expo's globals and a fetch that streams, and without one says what to pass", async () => {
    const { url } = await HTTP1.serve((request, response, count) =>
      feed(response).end(`retry: 1\n${resumed(request, count)}`),
    )
    const { sse, EventSource } = await loadWith(EXPO)
    expect(await sse(url).forEach(String).catch(String)).to.include('expo/fetch')

    const [ids, data, source] = [[], [], new EventSource(url, { fetch })]
    source.addEventListener('message', (event) => data.push(event.data) === 3 && source.close())
    await until(() => source.readyState === source.CLOSED)
    for await (const { id } of sse(url, { fetch })) if (ids.push(id) === 5) break
    expect([data, ids]).to.deep.equal([range(1, 3), range(1, 5)])
  })
})
