import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { counted, printable } from "../../shared/text.js"
import type * as Monitor from "../../core/Monitor.js"
import { complain, isLive } from "../terminal.js"
import type { MonitorFlags } from "./flags.js"
import { csv, json, plainTable } from "./formats.js"
import { Panel } from "./panel.js"
import { type Row, toRow } from "./row.js"

/** Where readings and remarks go. */
export interface Screen {
  /** Returns when stdout can take more. */
  readonly show: (readings: ReadonlyArray<Monitor.Reading<unknown>>) => Effect.Effect<void>
  /** A line on stderr, unless `--quiet`. */
  readonly notice: (message: string) => void
}

const redrawMillis = 100
const styles = { starting: "yellow", running: "green", reconnecting: "yellow", stopped: "dim", failed: "red" } as const

const write = (text: string): Effect.Effect<void> =>
  text === "" ? Effect.void : Effect.async((resume) => void process.stdout.write(text, () => resume(Effect.void)))

/** Opens the live panel or a line format. When the scope closes, the panel's last drawing or a summary is left. */
export const openScreen = (
  name: string,
  monitor: Pick<Monitor.Monitor<unknown, unknown>, "status" | "counts">,
  flags: MonitorFlags
): Effect.Effect<Screen, never, Scope.Scope> =>
  Effect.gen(function* () {
    const panel = flags.format === "table" && isLive(process.stdout) ? new Panel() : undefined
    let shown = 0
    let drawn = ""
    const notice = (message: string): void => {
      if (flags.quiet) return
      if (panel !== undefined) process.stdout.write(panel.erase())
      drawn = ""
      complain(message)
    }
    const tally = Effect.map(monitor.counts, (counts) => [
      counted(shown, "reading"),
      ...Object.entries(counts).map(([kind, count]) => counted(count, kind, kind))
    ])
    const draw = (panel: Panel, isLast: boolean): Effect.Effect<void> =>
      Effect.zipWith(monitor.status, tally, ({ state }, parts) => {
        const title = printable(`${name} ${state}: ${parts.join(", ")}`)
        const hasNothingToShow = isLast && shown === 0 && state === "failed"
        if (hasNothingToShow) process.stdout.write(panel.erase())
        else if (title !== drawn) process.stdout.write(panel.draw((drawn = title), styles[state]))
      })

    let format: (rows: ReadonlyArray<Row>) => string
    if (panel === undefined) {
      format = flags.format === "json" ? json : flags.format === "csv" ? csv(complain) : plainTable()
      yield* Effect.addFinalizer(() =>
        Effect.map(tally, (parts) => parts.length > 1 && notice(`${name}: ${parts.join(", ")}`))
      )
    } else {
      format = (rows) => {
        const scrolling = panel.add(rows)
        return scrolling === "" ? "" : panel.erase() + scrolling
      }
      yield* Effect.addFinalizer(() => draw(panel, true))
      yield* Effect.forkScoped(Effect.forever(Effect.delay(draw(panel, false), redrawMillis)))
    }
    const show: Screen["show"] = (readings) =>
      Effect.suspend(() => {
        shown += readings.length
        const text = format(readings.map(toRow))
        // Scrolling took the panel away; it is put back at once, or it would flicker.
        return panel === undefined || text === "" ? write(text) : Effect.zipRight(write(text), draw(panel, false))
      })
    return { show, notice }
  })
