import { generate } from 'selfsigned'

async function issue(name, extensions, issuer?) {
  const options = { keyType: 'ec', algorithm: 'sha256', extensions, ca: issuer }
  const { private: key, cert } = await generate([{ name: 'commonName', value: name }], options)
  return { key, cert }
}

const authority = await issue('Test CA', [{ name: 'basicConstraints', cA: true }])
const altNames = [
  { type: 2, value: 'localhost' },
  { type: 7, ip: '127.0.0.1' },
  { type: 7, ip: '::1' },
]

export const ca = authority.cert
export const serverIdentity = await issue('localhost', [{ name: 'subjectAltName', altNames }], authority)
export const clientIdentity = await issue('test client', [{ name: 'extKeyUsage', clientAuth: true }], authority)
