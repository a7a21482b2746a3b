import { hasCode } from '../errors.js'
import { sse, type SseEvent, type StreamNotice } from '../index.js'
import { noop } from '../util/async.js'
import type { Job } from './arguments.js'
import { asData, asJson, describeNotice, forTerminal, visible } from './format.js'
import { print } from './output.js'
import { Verbose } from './verbose.js'

export function report(message: string): void {
  process.stderr.write(`shotgun-sse: ${visible(message)}\n`)
}

/** Prints events until the feed ends or is stopped. The checkpoint is saved by the time it settles. */
export async function follow({ url, options, names, count, json, verbose }: Job): Promise<void> {
  const { stdout } = process
  const coloured = stdout.isTTY && stdout.hasColors()
  const readable = (event: SseEvent): string => forTerminal(event, coloured)
  const format = json ? asJson : stdout.isTTY ? readable : asData

  const stop = new AbortController()
  let abandonWrite = noop
  // Once each, so that a second Ctrl-C ends the process whatever it is waiting for.
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.once(signal, () => {
      stop.abort()
      abandonWrite()
    })
  }

  /** Waiting for each write is what slows the socket, and keeps the checkpoint behind the output. */
  const printUnlessStopped = (text: string): Promise<boolean> =>
    new Promise((resolve, reject) => {
      abandonWrite = () => resolve(false)
      print(text).then(resolve, reject)
    })

  const log = verbose ? new Verbose() : undefined
  const onNotice = (notice: StreamNotice): void => {
    log?.onNotice(notice)
    const message = describeNotice(notice)
    if (message) report(message)
  }

  let printed = 0
  try {
    for await (const event of sse(url, { ...options, signal: stop.signal, onNotice })) {
      if (names && !names.includes(event.event)) continue
      if (!(await printUnlessStopped(format(event)))) break
      // Not a break: only asking for the next event puts this one in the checkpoint.
      if (++printed === count) stop.abort()
    }
  } catch (error) {
    if (!hasCode(error, 'aborted')) throw error
  } finally {
    log?.showUnfinished()
  }
}
