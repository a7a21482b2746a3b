import { Client, type Platform } from '../connection/client.js'
import type { Location } from '../connection/location.js'
import { fetchTransport } from '../fetch/transport.js'
import { Cookies, withCookies } from './cookies.js'
import { CONNECTION_CHECKS, resolveSettings, type ConnectionOptions, type Settings } from './options.js'
import { withTracing } from './tracing.js'
import { BorrowedTransport } from './transport/borrowed-transport.js'
import { SocketTransport } from './transport/socket-transport.js'

export class NodeClient extends Client {
  readonly settings: Settings
  readonly cookies: Cookies | undefined
  declare sockets: SocketTransport | undefined

  constructor(location: Location, options: ConnectionOptions, forOneCall: boolean) {
    const { origin } = location
    const [settings, headers] = resolveSettings(origin, options, location.credentials)
    super(origin, headers, settings, settings.fetch !== undefined)
    this.settings = settings
    this.cookies = settings.cookieJar && new Cookies(settings.cookieJar, origin)
    if (!settings.fetch)
      this.sockets = forOneCall ? BorrowedTransport.for(this, settings) : new SocketTransport(this, settings)
    const transport = this.sockets ?? fetchTransport(settings)
    this.transport = withTracing(this.cookies ? withCookies(transport, this.cookies) : transport)
  }
}

/** The platform of the Node build: its own sockets, unless it is given a `fetch`. */
export const nodePlatform: Platform<NodeClient> = {
  checks: CONNECTION_CHECKS,
  createClient: (location, options, forOneCall = false) => new NodeClient(location, options, forOneCall),
}
