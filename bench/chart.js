const [WIDTH, LABELS, ROW, TOP] = [720, 250, 24, 48]

/** A bar for each row, which is a label and a ratio, as SVG. A bar that passes the line at 1 is a win. */
export function drawChart(rows) {
  const sorted = rows.toSorted(([, a], [, b]) => b - a)
  const scale = (WIDTH - LABELS - 60) / Math.max(sorted[0][1], 1)
  const [height, line] = [TOP + ROW * rows.length + 32, (LABELS + scale).toFixed(1)]
  const bars = sorted.map(([label, ratio], index) => {
    const [y, width] = [TOP + ROW * index, ratio * scale]
    return `<text x="${LABELS - 10}" y="${y + 13}" text-anchor="end">${label}</text>
<rect x="${LABELS}" y="${y}" width="${width.toFixed(1)}" height="17" fill="${ratio >= 1 ? '#2a7ab0' : '#d9822b'}"/>
<text x="${(LABELS + Math.max(width, scale) + 6).toFixed(1)}" y="${y + 13}">${ratio.toFixed(2)}</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="13" fill="#1c2024">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="15" font-weight="bold">How many times better than the best other client (longer is better)</text>
${bars.join('\n')}
<path d="M${line} ${TOP - 6}V${height - 28}" stroke="#1c2024"/>
<text x="${line}" y="${height - 12}" text-anchor="middle">the best other client</text>
</svg>
`
}
