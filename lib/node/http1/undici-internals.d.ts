declare module 'undici/lib/dispatcher/client.js' {
  export { Client as default } from 'undici'
}

declare module 'undici/lib/core/symbols.js' {
  const symbols: {
    readonly kConnector: unique symbol
    readonly kListeners: unique symbol
    readonly kQueue: unique symbol
    readonly kRunningIdx: unique symbol
  }
  export default symbols
}
