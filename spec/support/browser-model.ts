// A model of a browser's tabs, locks and channels, on sinon's clock. `random` decides how long each message takes.

export function modelBrowser(fetchFor, random) {
  const [channels, locks, steals] = [new Set(), new Map(), []]

  function grant(lock) {
    if (lock.holder || lock.queue.length === 0) return
    const request = (lock.holder = lock.queue.shift())
    request.tab.later(() =>
      request.hold().then(() => {
        if (lock.holder === request) lock.holder = undefined
        request.resolve()
        grant(lock)
      }),
    )
  }

  function openTab() {
    let [state, due] = ['running', 0]
    const [inbox, held] = [[], []]
    /** A frozen tab's tasks wait for the thaw, but those of one that `answers` run, timers aside. */
    const run = (task, isTimer) => {
      if (state === 'running' || (state === 'answers' && !isTimer)) task()
      else if (state !== 'crashed') held.push(task)
    }
    const tab = {
      get isRunning() {
        return state === 'running'
      },
      /** In the order of the calls, as messages are. */
      later(task) {
        due = Math.max(due, Date.now() + Math.floor(random() * 20))
        inbox.push(task)
        setTimeout(() => run(inbox.shift()), due - Date.now())
      },
      startTimer(delay, callback) {
        let wanted = true
        const timer = setTimeout(() => run(() => wanted && callback(), true), delay)
        return () => clearTimeout(timer, (wanted = false))
      },
      fetch: (url, init) => fetchFor(tab, url, init),
      openChannel(name) {
        const channel = { name, tab, listeners: [] }
        channels.add(channel)
        return {
          addEventListener: (_, listener) => channel.listeners.push(listener),
          postMessage: (data) => state !== 'crashed' && post(name, data, channel),
          close: () => channels.delete(channel),
        }
      },
      locks: {
        request: (name, { signal, steal }, hold) =>
          new Promise((resolve, reject) => {
            const lock = locks.get(name) ?? locks.set(name, { queue: [] }).get(name)
            const request = { tab, hold, resolve, reject }
            const { holder } = lock
            if (state === 'crashed') return
            if (steal) steals.push(name)
            if (steal && holder)
              holder.tab.later(() => holder.reject(new DOMException('stolen', 'AbortError')), (lock.holder = undefined))
            lock.queue[steal ? 'unshift' : 'push'](request)
            signal?.addEventListener('abort', () => {
              if (lock.queue.includes(request)) reject(lock.queue.splice(lock.queue.indexOf(request), 1))
            })
            grant(lock)
          }),
      },
      freeze: (answers) => (state = answers ? 'answers' : 'frozen'),
      thaw() {
        state = 'running'
        for (const task of held.splice(0)) task()
      },
      crash() {
        state = 'crashed'
        for (const channel of channels) if (channel.tab === tab) channels.delete(channel)
        for (const lock of locks.values()) {
          lock.queue = lock.queue.filter((request) => request.tab !== tab)
          if (lock.holder?.tab === tab) grant(Object.assign(lock, { holder: undefined }))
        }
      },
    }
    return tab
  }

  function post(name, data, sender) {
    for (const channel of channels) {
      if (channel.name !== name || channel === sender) continue
      const copy = structuredClone(data)
      channel.tab.later(
        () => channels.has(channel) && channel.listeners.forEach((listener) => listener({ data: copy })),
      )
    }
  }

  return {
    openTab,
    post,
    channels,
    steals,
    leader: () => [...locks.values()].find(({ holder }) => holder)?.holder.tab,
  }
}
