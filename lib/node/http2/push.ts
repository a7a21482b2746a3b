import { ShotgunError } from '../../errors.js'
import { ResponseReader, type PushedResponse, type Response } from '../../http/response.js'
import { ignorable } from '../../util/async.js'
import { MiB } from '../../util/bytes.js'
import { Deadline } from '../../util/timers.js'
import type { Push } from '../transport/http-connection.js'

const MAX_PUSH_SIZE = 16 * MiB

/** Reads a pushed response whether or not anyone wants it, so that none is left holding the session. */
export function readPush(push: Push, timeout: number): Promise<PushedResponse> {
  let deadline: Deadline | undefined
  const whole = new Promise<Response>((resolve, fail) => {
    const reject = (error: Error): void => {
      flow.abort()
      fail(error)
    }
    const flow = push.receive(new ResponseReader({ resolve, reject }, MAX_PUSH_SIZE, 'request it instead'))
    deadline = new Deadline(timeout, () =>
      reject(new ShotgunError('timeout', `A push took over ${timeout} ms (timeout)`)),
    )
  })
  return ignorable(
    whole.finally(() => deadline?.cancel()).then((response) => Object.assign(response, { path: push.path })),
  )
}
