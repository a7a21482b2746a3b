import type { Notice } from '../notices.js'
import type { TaskGroup } from '../util/task-group.js'
import type { RequestBase } from './request.js'
import type { Transport } from './transport.js'

/** What a request needs of its connection. */
export interface Context extends RequestBase {
  /** The connection's default, if it was given one. */
  readonly timeout: number | undefined
  readonly transport: Transport
  readonly tasks: TaskGroup
  notify(notice: Notice): void
}
