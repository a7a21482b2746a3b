import { existsSync } from 'node:fs'
import { chmod, writeFile } from 'node:fs/promises'
import net from 'node:net'
import { delimiter, join } from 'node:path'
import { serverIdentity } from '../support/certificates.js'
import { scratchFolder, until } from '../support/helpers.js'
import { start } from '../support/programs.js'
import { stoppedServer } from '../support/servers.js'

export function locate(name, debianPackage, folders = [...process.env.PATH.split(delimiter), '/usr/sbin']) {
  const path = folders.map((folder) => join(folder, name)).find((candidate) => existsSync(candidate))
  if (!path) throw new Error(`${name} is not installed; its Debian package is ${debianPackage}`)
  return path
}

const freePort = async () => (await stoppedServer()).port

function accepts(port) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())))
    socket.on('error', () => resolve(false))
  })
}

/** Resolves once the program listens. It is stopped after the test. */
async function startDaemon(path, args, port) {
  const program = start(path, args.map(String), { stopWith: 'SIGTERM' })
  await until(() => {
    if (program.child.exitCode !== null) throw new Error(`${path} exited: ${program.stderr}${program.stdout}`)
    return accepts(port)
  })
  return program
}

async function folderWith(files) {
  const folder = await scratchFolder()
  // Started by root, nginx runs its workers as nobody.
  await chmod(folder, 0o755)
  for (const [name, content] of Object.entries(files)) await writeFile(join(folder, name), content)
  return folder
}

const TLS_FILES = { 'key.pem': serverIdentity.key, 'cert.pem': serverIdentity.cert }

export async function startNginx() {
  const path = locate('nginx', 'nginx')
  const nchan = locate('ngx_nchan_module.so', 'libnginx-mod-nchan', ['/usr/lib/nginx/modules'])
  const [port, securePort] = [await freePort(), await freePort()]
  const config = `
    load_module ${nchan};
    daemon off;
    pid nginx.pid;
    events {}
    http {
      access_log off;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
      server {
        listen 127.0.0.1:${port};
        listen 127.0.0.1:${securePort} ssl http2;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        keepalive_requests 100;
        nchan_channel_id feed;
        nchan_message_buffer_length 1000;
        location = /pub { nchan_publisher; }
        location = /sub { nchan_subscriber; }
      }
    }`
  const folder = await folderWith({ ...TLS_FILES, 'nginx.conf': config })
  const { child } = await startDaemon(path, ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], securePort)
  return {
    url: `http://127.0.0.1:${port}`,
    secureUrl: `https://127.0.0.1:${securePort}`,
    reload: () => child.kill('SIGHUP'),
  }
}

export async function startNghttpd(files, flags, { secure }) {
  const path = locate('nghttpd', 'nghttp2-server')
  const [port, folder] = [await freePort(), await folderWith({ ...TLS_FILES, ...files })]
  const tls = secure ? [join(folder, 'key.pem'), join(folder, 'cert.pem')] : ['--no-tls']
  await startDaemon(path, ['--address=127.0.0.1', `--htdocs=${folder}`, ...flags, port, ...tls], port)
  return `${secure ? 'https' : 'http'}://127.0.0.1:${port}`
}

export async function startTinyproxy() {
  const path = locate('tinyproxy', 'tinyproxy')
  const port = await freePort()
  const folder = await folderWith({
    config: `Port ${port}\nListen 127.0.0.1\nTimeout 60\nBasicAuth user secret\nLogLevel Error\n`,
  })
  await startDaemon(path, ['-d', '-c', join(folder, 'config')], port)
  return `http://user:secret@127.0.0.1:${port}`
}

/** nghttpx makes no tunnel by itself: it hands each CONNECT to a proxy behind it. */
export async function startNghttpx() {
  const path = locate('nghttpx', 'nghttp2-proxy')
  const [backend, port, folder] = [
    new URL(await startTinyproxy()),
    await freePort(),
    await folderWith({ ...TLS_FILES, config: '' }),
  ]
  const flags = [
    '--http2-proxy',
    '--single-process',
    `--frontend=127.0.0.1,${port}`,
    `--backend=127.0.0.1,${backend.port}`,
  ]
  await startDaemon(
    path,
    [`--conf=${join(folder, 'config')}`, ...flags, '--no-ocsp', join(folder, 'key.pem'), join(folder, 'cert.pem')],
    port,
  )
  return `https://user:secret@127.0.0.1:${port}`
}

export async function startMicrosocks() {
  const path = locate('microsocks', 'microsocks')
  const port = await freePort()
  await startDaemon(path, ['-i', '127.0.0.1', '-p', port, '-u', 'user', '-P', 'secret'], port)
  return `socks5://user:secret@127.0.0.1:${port}`
}

export async function startRedis(flags = []) {
  const path = locate('redis-server', 'redis-server')
  const port = await freePort()
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--dir', await scratchFolder(), ...flags]
  let program = await startDaemon(path, args, port)
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    async stop(signal = 'SIGTERM') {
      program.child.kill(signal)
      await program.exited
    },
    start: async () => (program = await startDaemon(path, args, port)),
  }
}

/** Three masters. Resolves to the first. */
export async function startRedisCluster() {
  const cli = async (...args) => (await start(locate('redis-cli', 'redis-tools'), args.map(String)).exited).stdout
  const nodes = []
  while (nodes.length < 3)
    nodes.push(await startRedis(['--cluster-enabled', 'yes', '--cluster-port', await freePort()]))
  await cli('--cluster', 'create', ...nodes.map(({ port }) => `127.0.0.1:${port}`), '--cluster-yes')
  for (const { port } of nodes) await until(async () => (await cli('-p', port, 'cluster', 'info')).includes('state:ok'))
  return nodes[0]
}

/** A master, and a replica whose link to it can be held up, under one Sentinel. */
export async function startSentinel() {
  const master = await startRedis(['--repl-diskless-sync-delay', '0'])
  const replica = await startRedis(['--replicaof', '127.0.0.1', master.port])
  const port = await freePort()
  const settings = [
    `monitor main 127.0.0.1 ${master.port} 1`,
    'down-after-milliseconds main 500',
    'failover-timeout main 3000',
  ]
  const config = [`port ${port}`, 'bind 127.0.0.1', ...settings.map((line) => `sentinel ${line}`)].join('\n')
  const cli = async (to, ...args) =>
    (await start(locate('redis-cli', 'redis-tools'), ['-p', String(to), ...args]).exited).stdout
  await until(async () => (await cli(replica.port, 'info', 'replication')).includes('master_link_status:up'))
  await startDaemon(
    locate('redis-server', 'redis-server'),
    [join(await folderWith({ config }), 'config'), '--sentinel'],
    port,
  )
  await until(async () => /master-link-status\nok/.test(await cli(port, 'sentinel', 'replicas', 'main')))
  return {
    port,
    master,
    /** From now on nothing reaches the replica. */
    async lag() {
      await cli(replica.port, 'config', 'set', 'masterauth', 'wrong')
      await cli(master.port, 'client', 'kill', 'type', 'replica')
    },
  }
}
