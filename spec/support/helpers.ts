import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect } from 'chai'
import sinon from 'sinon'
import { ShotgunError } from '../../lib/index.js'
import { afterTest } from './cleanup.js'

const { setTimeout: realTimeout, setImmediate: realImmediate } = globalThis

export const SSE = { async: true, asyncMode: 'sse' }
export const QUICKLY = { backoff: { initial: 1, max: 5 } }

/** What RxJS has reported as unhandled. A test that expects any takes them out. */
export const unhandled = []

/** Keeps process warnings from being printed, and returns the way to list them. */
export function warnings() {
  const emitWarning = sinon.stub(process, 'emitWarning')
  return () => emitWarning.args.map(([message]) => String(message))
}

/** The TCP sockets that this process dials from now on. */
export function clientSockets() {
  const sockets = []
  const note = ({ socket }) => sockets.push(socket)
  subscribe('net.client.socket', note)
  afterTest(() => unsubscribe('net.client.socket', note))
  return sockets
}

/** A checkpoint that keeps every id that it was given. */
export function recordingCheckpoint(id = undefined) {
  const saved = []
  return { saved, load: async () => saved.at(-1) ?? id, save: async (next) => void saved.push(next) }
}

/** Waits for a condition, even while the clock is fake. */
export async function until(condition) {
  const deadline = performance.now() + Number(process.env.PATIENCE ?? 15_000)
  for (let result; ; await new Promise((resolve) => realTimeout(resolve, 1))) {
    if ((result = await condition())) return result
    if (performance.now() > deadline) throw new Error(`Never true: ${condition}`)
  }
}

/** Lets the event loop turn, so that whatever is ready to happen on loopback does. */
export async function turns(count = 20) {
  for (let turn = 0; turn < count; turn++) await new Promise(realImmediate)
}

/** Waits until a counter has stopped moving, and returns it. */
export async function stalled(read) {
  for (let last, still = 0; ; await turns(100)) {
    still = read() === last ? still + 1 : 0
    last = read()
    if (still === 5) return last
  }
}

export function fakeClock() {
  return sinon.useFakeTimers({
    now: Date.now(),
    toFake: ['setTimeout', 'clearTimeout', 'Date'],
    shouldClearNativeTimers: true,
  })
}

/** The error that a promise, or a feed when read, fails with. */
export async function failure(outcome, code) {
  const error = await (outcome instanceof Promise ? outcome : collect(outcome)).then(
    () => expect.fail(`Expected ${code}`),
    (thrown) => thrown,
  )
  expect(error).to.be.instanceOf(ShotgunError)
  expect(error.code, error.message).to.equal(code)
  return error
}

export async function collect(iterable, count = Infinity) {
  const items = []
  for await (const item of iterable) if (items.push(item) === count) break
  return items
}

export const dataOf = (events) => events.map(({ data }) => data)
export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => String(from + index))

/** Subscribes, and keeps what happens. */
export function watch(observable) {
  const seen = { items: [], completed: false, error: undefined }
  seen.subscription = observable.subscribe({
    next: (item) => seen.items.push(item),
    error: (error) => (seen.error = error),
    complete: () => (seen.completed = true),
  })
  return seen
}

/** Keeps a connection's notices, and returns the way to pick those of one type. */
export function noticesOf(conn) {
  const { items } = watch(conn.notices)
  return (type) => items.filter((notice) => !type || notice.type === type)
}

/** Calls `events()` until `count` streams have ended. */
export async function pollToEnd(conn, count = 1) {
  const entries = []
  await until(() => {
    for (const entry of conn.events()) if (entries.push(entry) && entry.fin) count--
    return count === 0
  })
  return entries
}

export async function scratchFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'shotgun-sse-'))
  afterTest(() => rm(folder, { recursive: true, force: true }))
  return folder
}

export function gate() {
  let open
  const opened = new Promise((resolve) => (open = resolve))
  return { open, opened }
}

/** The numbers from 1 to `last`. */
export const upTo = (last) => range(1, last).map(Number)

/** Replaces the global `navigator`, which Node has only from 21 on, until the test is over. Call it once in a test. */
export function stubNavigator(value) {
  const own = Object.getOwnPropertyDescriptor(globalThis, 'navigator')
  Object.defineProperty(globalThis, 'navigator', { value, configurable: true })
  afterTest(() => (own ? Object.defineProperty(globalThis, 'navigator', own) : delete globalThis.navigator))
}
