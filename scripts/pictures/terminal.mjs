const colours = { 0: "#d8dee9", 1: "#ffffff", 2: "#8892a4", 31: "#f08a7e", 32: "#8fd19e", 33: "#e8c97a", 36: "#7cc7e0" }
const [cellWidth, lineHeight, margin] = [8.43, 20, 18]

const escape = (text) => text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`)

/** A line's coloured runs. It understands only the codes that the command prints. */
const runsOf = (line) =>
  `0m${line}`.split("\u001b[").map((part) => ({ colour: colours[parseInt(part)], text: part.replace(/^\d*[mK]/, "") }))

/** What a terminal shows of its output, as SVG. A carriage return starts its line again. */
export const toSvg = (output) => {
  const lines = output
    .trimEnd()
    .split(/\r?\n/)
    .map((line) => runsOf(line.split("\r").at(-1).replaceAll("\u001b[K", "")))
  const columns = Math.max(...lines.map((runs) => runs.reduce((sum, { text }) => sum + text.length, 0)))
  const [width, height] = [Math.ceil(columns * cellWidth) + 2 * margin, lines.length * lineHeight + 2 * margin]
  const texts = lines.map((runs, at) => {
    const spans = runs.map(({ colour, text }) => text && `<tspan fill="${colour}">${escape(text)}</tspan>`)
    return `<text x="${margin}" y="${margin + 14 + at * lineHeight}" xml:space="preserve">${spans.join("")}</text>`
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="Menlo, Consolas, 'DejaVu Sans Mono', monospace" font-size="14">
<rect width="100%" height="100%" rx="8" fill="#1b212c"/>
${texts.join("\n")}
</svg>
`
}
