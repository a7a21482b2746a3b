import { invalid } from '../errors.js'
import { soon } from '../util/async.js'
import { canResend } from './config.js'
import { Lifecycle } from './lifecycle.js'

/** A lifecycle that can also be told to reconnect now, or not to reconnect again. */
export class ControlledLifecycle extends Lifecycle {
  /** Lets the running attempt be the last. */
  windDown(): void {
    this.windingDown = true
    if (this.state === 'attempting' || this.state === 'loading') return
    this.finish(this.hasOpened && this.config.options.until === undefined ? undefined : this.lastError)
  }

  restart(): void {
    if (this.stopped || this.state === 'restarting' || this.windingDown) return
    if (!canResend(this.config))
      throw invalid('restart() cannot send a streamed body again; give one from beforeAttempt')
    this.enter('restarting')
    // The caller may be a callback in the middle of a read.
    soon(() => {
      if (this.state === 'restarting') this.parser.endBody(false)
      this.lastError = undefined
      if (this.state === 'restarting') this.attemptWhenThereIsRoom()
    })
  }
}
