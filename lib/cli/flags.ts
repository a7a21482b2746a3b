export const HELP = `Usage: shotgun-sse [options] URL

Follows a feed of server-sent events, and resumes it after a drop.

Request
  -H, --header 'NAME: VALUE'   Add a header; may be repeated
  -u, --user USER:PASSWORD     Basic authentication
  -X, --request METHOD         Default GET, or POST with a body
  -d, --data DATA              The body; @FILE reads it as text, without line breaks
      --data-binary DATA       The same, with the file as it is; @- is standard input

Connection
  -x, --proxy URL              An http, https, socks5 or socks5s proxy; repeat it for a chain
      --unix-socket PATH       Connect to this socket in place of the URL's host
      --http1.1                Do not offer HTTP/2
      --cacert FILE            Trust the certificates in this PEM file
  -k, --insecure               Do not verify the server's certificate
  -E, --cert FILE              A client certificate, in PEM
      --key FILE               Its key, unless that is in the same file
      --wait                   Keep trying until the server is there
      --timeout MS             Longest wait for the response headers (default 60000)
      --idle-timeout MS        Reconnect after so long without a byte

Events
      --event NAME             Print only events of this name; may be repeated
      --count N                Stop after printing N events
      --until DATA             Stop at the event with this data; fail if it never comes
      --json                   Print one { event, data, id } object per line
      --last-event-id ID       Start after this event
      --id-param NAME          Send the last id in this query parameter, not as Last-Event-ID
      --checkpoint FILE        Start where the last run stopped
      --consecutive            Ids count up by one: leave out a repeat, and fail at a gap
      --max-event-size BYTES   Default 67108864
      --accept-json            Take a JSON reply as one event
      --no-check-content-type  Read events from a reply of any type

  -v, --verbose                Show heads, notices and any unfinished block on standard error
  -h, --help
  -V, --version

Exit status: 0 when the feed ends or is stopped, 1 on failure, 2 on wrong usage.
`

export const FLAGS = {
  header: { type: 'string', short: 'H', multiple: true },
  user: { type: 'string', short: 'u' },
  request: { type: 'string', short: 'X' },
  data: { type: 'string', short: 'd', multiple: true },
  'data-binary': { type: 'string', multiple: true },
  proxy: { type: 'string', short: 'x', multiple: true },
  'unix-socket': { type: 'string' },
  'http1.1': { type: 'boolean' },
  cacert: { type: 'string' },
  insecure: { type: 'boolean', short: 'k' },
  cert: { type: 'string', short: 'E' },
  key: { type: 'string' },
  wait: { type: 'boolean' },
  timeout: { type: 'string' },
  'idle-timeout': { type: 'string' },
  event: { type: 'string', multiple: true },
  count: { type: 'string' },
  until: { type: 'string' },
  json: { type: 'boolean' },
  'last-event-id': { type: 'string' },
  'id-param': { type: 'string' },
  checkpoint: { type: 'string' },
  consecutive: { type: 'boolean' },
  'max-event-size': { type: 'string' },
  'accept-json': { type: 'boolean' },
  'no-check-content-type': { type: 'boolean' },
  verbose: { type: 'boolean', short: 'v' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const
