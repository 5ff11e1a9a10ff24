import { shorten } from "../../shared/text.js"
import { paint } from "../terminal.js"
import { display, onScreen } from "./formats.js"
import type { Cell, Row } from "./row.js"

const bars = "▁▂▃▄▅▆▇█"
const longestSparkline = 60
const widestValue = 26
const mostFields = 200

const sparkline = (history: ReadonlyArray<number | null>): string => {
  const numbers = history.filter((value) => value !== null)
  const [least, most] = [Math.min(...numbers), Math.max(...numbers)]
  const barOf = (value: number): string =>
    bars[Math.round(((value - least) / (most - least)) * (bars.length - 1)) || 0]!
  return history.map((value) => (value === null ? " " : barOf(value))).join("")
}

const labelledNumber =
  /(?<![^\s,;])(?:(\p{L}[\p{L}\d_]{0,30}) ?[=:] ?)?([+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?=[^\s,;\d.:-]*(?:[\s,;]|$))/gu

/** The numbers in a line such as `t=21.5 rh: 40%` or `512,498`, as a microcontroller prints them. */
const numbersIn = (line: string): Row =>
  new Map(
    Array.from(line.slice(0, 500).matchAll(labelledNumber), ([, label, digits], position) => [
      label ?? `#${position + 1}`,
      Number(digits)
    ])
  )

/** The latest values and their history, drawn in place at the bottom of a terminal. Lines of text scroll above it. */
export class Panel {
  private latest: Row = new Map()
  private readonly histories = new Map<string, Array<number | null>>()
  private valueWidth = 0
  private height = 0

  /** Takes in rows, and gives the text that is to scroll. */
  add(rows: ReadonlyArray<Row>): string {
    let scrolling = ""
    for (const row of rows) {
      const line = row.size === 2 ? row.get("value") : undefined
      if (typeof line === "string") {
        scrolling += `${paint(process.stdout, "dim", String(row.get("timestamp")).slice(11, -1))}  ${onScreen(line)}\n`
        // Lines often take turns, each with its own label.
        this.record(numbersIn(line), this.latest)
      } else this.record(row, [])
    }
    return scrolling
  }

  private record(row: Row, kept: Iterable<readonly [string, Cell]>): void {
    this.latest = new Map([...new Map([...kept, ...row])].slice(0, mostFields))
    for (const name of this.histories.keys()) if (!this.latest.has(name)) this.histories.delete(name)
    for (const [name, cell] of row) {
      if (typeof cell === "number" && !this.histories.has(name)) this.histories.set(name, [])
      const history = this.histories.get(name)
      if (history !== undefined && history.push(typeof cell === "number" ? cell : null) > longestSparkline)
        history.shift()
    }
  }

  /** The fields to show in `room` rows. Those that have only been zero, like an unused link's rates, go first. */
  private fitting(room: number): Array<[string, Cell]> {
    const isIdle = (name: string): boolean => this.histories.get(name)?.every((value) => !value) ?? false
    const idle = [...this.latest.keys()].filter(isIdle).reverse()
    const hidden = new Set(idle.slice(0, Math.max(0, this.latest.size - room)))
    return [...this.latest].filter(([name]) => !hidden.has(name)).slice(0, room)
  }

  /** The text that takes the panel off the screen. */
  erase(): string {
    const { height } = this
    this.height = 0
    // Line by line: tmux takes an erasing from the top left corner for `clear`, and copies the screen to its history.
    return height === 0 ? "" : `\r\u001b[K${"\u001b[A\u001b[K".repeat(height)}`
  }

  /** The text that draws the panel over its last drawing. */
  draw(title: string, style: "green" | "yellow" | "red" | "dim"): string {
    const out = process.stdout
    const columns = (out.columns || 80) - 1
    const room = Math.max(1, (out.rows || 24) - 3)
    const fields = this.fitting(room).map(([name, cell]) => ({ name, text: display(name, cell) }))
    this.valueWidth = Math.min(widestValue, Math.max(this.valueWidth, ...fields.map(({ text }) => text.length)))
    const longestName = Math.max(0, ...fields.map(({ name }) => onScreen(name).length))
    const nameWidth = Math.min(longestName, Math.max(8, columns - this.valueWidth - 2))
    const sparkWidth = columns - nameWidth - this.valueWidth - 4
    const lines = fields.map(({ name, text }) => {
      const label = paint(out, "dim", shorten(onScreen(name), nameWidth).padEnd(nameWidth))
      const history = sparkWidth > 0 ? this.histories.get(name)?.slice(-sparkWidth) : undefined
      const spark = history === undefined ? "" : `  ${paint(out, "cyan", sparkline(history))}`
      return `${label}  ${text.padStart(this.valueWidth)}${spark}`
    })
    if (this.latest.size > room) lines.push(`… ${this.latest.size - room} more; --format json has them all`)
    lines.push(paint(out, style, shorten(title, columns)))
    const toTop = this.height === 0 ? "" : `\r\u001b[${this.height}A`
    this.height = lines.length
    // With wrapping off, each line takes one row whatever its characters' widths, so the next erasing is exact.
    return `${toTop}\u001b[?7l${lines.map((line) => `${line}\u001b[K\n`).join("")}\u001b[?7h\u001b[J`
  }
}
