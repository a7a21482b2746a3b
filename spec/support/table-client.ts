/** The options with which a client keeps a copy of the table in table.ts. `replace` stores a snapshot. */
export function copyOptions(url, { usesCursor }, replace) {
  return {
    backoff: { initial: 1, max: 5 },
    waitForServer: true,
    sequence({ id }, lastEventId) {
      const [epoch, number] = lastEventId.split('-')
      return id === lastEventId ? 'repeat' : id === `${epoch}-${Number(number) + 1}` ? 'next' : 'gap'
    },
    async resync(_, signal) {
      const { table, cursor } = await (await fetch(`${url}/snapshot`, { signal })).json()
      await replace(table)
      return usesCursor ? cursor : undefined
    },
  }
}
