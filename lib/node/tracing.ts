import { tracingChannel } from 'node:diagnostics_channel'
import { warn } from '../errors.js'
import { mergeHeaders } from '../http/headers.js'
import { describeRequest, urlOf, type Request } from '../http/request.js'
import { withoutQuery } from '../http/target.js'
import { passingOn, type Flow, type Receiver, type SendOptions, type Transport } from '../http/transport.js'
import { debug, headLines, wire, type WireMessage } from './debug.js'

/** The message of the `shotgun-sse:request` tracing channel: one request, attempt or step of a redirect. */
export interface RequestTrace {
  readonly method: string
  /** Without query or credentials. */
  readonly url: string
  /** The stream that it is an attempt of. */
  readonly ref: number | undefined
  /** Empty. What a subscriber puts here on `start` is added to the request. */
  readonly headers: Record<string, string>
  /** Set once the response has begun. */
  statusCode?: number
  /** Set if it failed, timed out or was refused. Leaving or cancelling it is no error. */
  error?: Error
}

const channel = tracingChannel<RequestTrace, RequestTrace>('shotgun-sse:request')
const EVENTS = ['start', 'end', 'asyncStart', 'asyncEnd', 'error'] as const

export function withTracing(transport: Transport): Transport {
  return {
    send(request, options, receiver) {
      if (debug.enabled) debug('%s', `request ${describeRequest(request)}${options.ref ? ` ref=${options.ref}` : ''}`)
      return send(transport, request, options, wire.hasSubscribers ? showing(request, receiver) : receiver)
    },
  }
}

function showing(request: Request, receiver: Receiver): Receiver {
  const show = (message: WireMessage): void => wire.publish(message)
  show({ type: 'request', lines: headLines(describeRequest(request), request.headers.values()) })
  return passingOn(receiver, {
    onHeaders(statusCode, headers, url) {
      show({ type: 'response', lines: headLines(String(statusCode), Object.entries(headers)) })
      receiver.onHeaders(statusCode, headers, url)
    },
    onData(chunks) {
      show({ type: 'data', chunks })
      receiver.onData(chunks)
    },
  })
}

function send(inner: Transport, request: Request, options: SendOptions, receiver: Receiver): Flow {
  if (!EVENTS.some((event) => channel[event].hasSubscribers)) return inner.send(request, options, receiver)

  const trace: RequestTrace = {
    method: request.method,
    url: withoutQuery(urlOf(request)),
    ref: options.ref,
    headers: {},
  }
  let over = false
  const finish = (error?: Error): void => {
    if (over) return
    over = true
    if (error) channel.error.publish(Object.assign(trace, { error }))
    channel.asyncStart.publish(trace)
    channel.asyncEnd.publish(trace)
  }
  const traced = passingOn(receiver, {
    onHeaders(statusCode, headers, url) {
      trace.statusCode = statusCode
      receiver.onHeaders(statusCode, headers, url)
    },
    onEnd(trailers) {
      finish()
      receiver.onEnd(trailers)
    },
    onError(error) {
      finish(error)
      receiver.onError(error)
    },
  })

  channel.start.publish(trace)
  // A subscriber may have entered an async context for the request.
  const flow = inner.send(withAddedHeaders(request, trace), { ...options, inContext: undefined }, traced)
  channel.end.publish(trace)
  return {
    pause: () => flow.pause(),
    resume: () => flow.resume(),
    abort(reason) {
      flow.abort(reason)
      finish(reason === 'drain' ? undefined : reason)
    },
  }
}

function withAddedHeaders(request: Request, { headers }: RequestTrace): Request {
  try {
    return { ...request, headers: mergeHeaders(request.headers, { headers }) }
  } catch (error) {
    warn('The headers from a tracing subscriber were left out', error)
    return request
  }
}
