/** As the HTML standard encodes a form. A `Response` could do it, but tells no length and reads every file at once. */
export function multipart(form: FormData): [Blob, string] {
  const boundary = `shotgun-${process.getBuiltinModule('node:crypto').randomUUID()}`
  const withCRLF = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n')
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`
  const parts: (string | Blob)[] = []
  form.forEach((value, name) => {
    parts.push(`--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCRLF(name))}`)
    if (typeof value === 'string') return parts.push(`\r\n\r\n${withCRLF(value)}\r\n`)
    const type = value.type || 'application/octet-stream'
    parts.push(`; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n')
  })
  return [new Blob([...parts, `--${boundary}--\r\n`]), `multipart/form-data; boundary=${boundary}`]
}
