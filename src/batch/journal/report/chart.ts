import { formatCount, formatMillis } from "../../../shared/format.js"
import { type Html, markup } from "./html.js"
import type { Bin } from "./measure.js"

interface Chart {
  readonly title: string
  readonly bins: ReadonlyArray<Bin>
  /** From a bin's count to the value on the upright axis. */
  readonly scale: number
  /** Upright lines, each at a number of bins from the left. */
  readonly marks?: ReadonlyArray<number>
}

const [width, height] = [880, 240]
const [left, right, top, bottom] = [64, 32, 20, 28]
const mostLabels = 11

/** The least of 1, 2 and 5 times a power of ten that is `least` or more. */
const roundUp = (least: number): number => {
  const power = 10 ** Math.floor(Math.log10(least))
  return [1, 2, 5, 10].find((factor) => factor * power >= least)! * power
}

const edge = (millis: number): string => (millis === 0 ? "0" : millis === Infinity ? "∞" : formatMillis(millis))

/** Bars with the failed items stacked on those that succeeded, as SVG. */
export const barChart = ({ title, bins, scale, marks = [] }: Chart): Html => {
  if (bins.length === 0) return markup`<p class="note">No item has run yet.</p>`
  const tallest = Math.max(...bins.map((bin) => bin.succeeded + bin.failed)) * scale
  const step = roundUp(Math.max(tallest / 4, Math.min(1, scale)))
  const steps = Math.ceil(tallest / step)
  const x = (position: number): number => left + (position * (width - left - right)) / bins.length
  const y = (value: number): number => height - bottom - (value / (steps * step)) * (height - top - bottom)

  const grid = Array.from({ length: steps + 1 }, (_, at) => at * step).map(
    (value) => markup`<line x1="${left}" x2="${width - right}" y1="${y(value)}" y2="${y(value)}"/>
<text x="${left - 8}" y="${y(value) + 4}" text-anchor="end">${step < 1 ? String(Number(value.toPrecision(3))) : formatCount(value)}</text>`
  )
  const bars = bins.map(({ from, to, succeeded, failed }, at) => {
    let base = y(0)
    const bar = (kind: string, count: number): Html | false => {
      // One failure among a million must still show.
      const size = Math.max(1.5, y(0) - y(count * scale))
      return (
        count > 0 &&
        markup`<rect class="${kind}" x="${x(at) + 1}" y="${(base -= size)}" width="${x(1) - x(0) - 2}" height="${size}"/>`
      )
    }
    const tip = `${edge(from)} to ${edge(to)}: ${formatCount(succeeded)} succeeded, ${formatCount(failed)} failed`
    return markup`<g><title>${tip}</title>${bar("succeeded", succeeded)}${bar("failed", failed)}</g>`
  })
  const every = roundUp(Math.max(1, bins.length / mostLabels))
  const labels = [bins[0]!.from, ...bins.map((bin) => bin.to)].map(
    (millis, at) =>
      at % every === 0 && markup`<text x="${x(at)}" y="${height - 8}" text-anchor="middle">${edge(millis)}</text>`
  )
  const lines = marks.map((at) => markup`<line class="mark" x1="${x(at)}" x2="${x(at)}" y1="${top - 8}" y2="${y(0)}"/>`)
  return markup`<div class="chart"><svg viewBox="0 0 ${width} ${height}" role="img" aria-label="${title}">${grid}${bars}${lines}${labels}</svg></div>`
}
