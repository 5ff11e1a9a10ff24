import * as Cause from "effect/Cause"
import type * as Effect from "effect/Effect"
import { reportUnobserved, type Held, Lane, type Loop, type Site } from "../../core/kernel.js"
import type { Origin } from "../../shared/origin.js"
import type { LoopState } from "./loopState.js"
import type { Partials } from "./partials.js"
import { type Chunk, itemAt, type Report, type Operation } from "./protocol.js"
import { interrupted } from "./chunkRequest.js"

const noValues: ReadonlyArray<unknown> = []

/** Tells the loop engine what became of each item, as if it had run in a lane of its own. */
export class Outcomes {
  /** The item that the engine is being told has no value. */
  site: Site = {}
  /** Whether that item never began, and so is no progress. */
  isSkipping = false
  private readonly lane = new Lane<unknown>(0)
  private readonly late: Array<Held> = []

  constructor(
    private readonly loop: Loop<unknown>,
    private readonly run: { readonly operation: Operation; readonly state: LoopState; readonly origin: Origin },
    private readonly onValue: (value: unknown, lane: Lane<unknown>) => void
  ) {}

  succeeded(
    chunk: Chunk,
    position: number,
    count: number,
    { values, counts }: Pick<Report, "values" | "counts">
  ): void {
    if (!Array.isArray(chunk.items)) return
    const { lane, loop } = this
    const { output } = this.run.operation
    for (let done = 0, offset = 0; done < count; done++) {
      lane.index = chunk.index + position + done
      if (output === "value") this.onValue(values[done], lane)
      else if (output === "values") {
        const size = counts[done]!
        this.onValue(size === 0 ? noValues : values.slice(offset, (offset += size)), lane)
      }
      loop.succeeded(lane)
    }
    this.noticeOwnFailure()
  }

  failed(chunk: Chunk, position: number, cause: Cause.Cause<unknown>, name?: string): void {
    this.site = this.siteOf(chunk, position, name)
    this.lane.index = chunk.index + position
    if (!Cause.isInterruptedOnly(cause)) this.run.state.fail(this.lane.index)
    this.loop.failed(this.lane, cause)
    this.noticeOwnFailure()
  }

  /** These items will never begin. */
  skipped(chunk: Chunk): void {
    if (!this.run.operation.output.startsWith("value")) return
    this.isSkipping = true
    for (let position = 0; position < chunk.count; position++) this.failed(chunk, position, interrupted)
    this.isSkipping = false
  }

  /** Hands on a chunk's accumulator, unless the loop will have no result anyway. */
  folded(chunk: Chunk, count: number, partial: unknown, fold: Partials): void {
    if (count === 0 || this.run.state.isExceptional || this.loop.isCancelling) return
    try {
      fold.add(chunk.index, count, partial)
    } catch (defect) {
      this.loop.ownFailures.push({ cause: Cause.die(defect), site: { name: "combine", origin: this.run.origin } })
      this.run.state.fail(-1)
      this.run.state.giveUp(-1)
    }
  }

  failedLate(chunk: Chunk, position: number, cause: Cause.Cause<unknown>): void {
    this.late.push({ cause, site: this.siteOf(chunk, position) })
  }

  reportLate(): Effect.Effect<void> {
    return reportUnobserved(this.late.splice(0))
  }

  /** Lets the threads know if the source or `onProgress` has failed. The items already pulled still run. */
  noticeOwnFailure(): void {
    if (this.loop.ownFailures.length > 0) this.run.state.fail(this.loop.started)
  }

  private siteOf(chunk: Chunk, position: number, name?: string): Site {
    const { steps } = this.run.operation
    const only = steps.length === 1 ? steps[0]!.name : undefined
    return { name: name ?? only, index: chunk.index + position, item: itemAt(chunk, position), origin: this.run.origin }
  }
}
