// Gives each request and each attempt of a stream an OpenTelemetry span, on any protocol. Import it once, after the
// application has registered its tracer provider. Use it in place of undici's instrumentation, which sees only HTTP/1.1.
import { subscribe } from 'node:diagnostics_channel'
import { context, propagation, SpanKind, SpanStatusCode, trace, type Span } from '@opentelemetry/api'
import type { RequestTrace } from 'shotgun-sse'

const spans = new WeakMap<RequestTrace, Span>()

subscribe('tracing:shotgun-sse:request:start', (message) => {
  const request = message as RequestTrace
  const attributes = { 'http.request.method': request.method, 'url.full': request.url }
  const span = trace.getTracer('shotgun-sse').startSpan(request.method, { kind: SpanKind.CLIENT, attributes })
  spans.set(request, span)
  propagation.inject(trace.setSpan(context.active(), span), request.headers)
})

subscribe('tracing:shotgun-sse:request:asyncEnd', (message) => {
  const request = message as RequestTrace
  const { statusCode, error } = request
  const span = spans.get(request)
  if (statusCode) span?.setAttribute('http.response.status_code', statusCode)
  if (error || (statusCode ?? 0) >= 400) span?.setStatus({ code: SpanStatusCode.ERROR, message: error?.message })
  span?.end()
})
