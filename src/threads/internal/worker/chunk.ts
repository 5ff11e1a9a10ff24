import type { MessagePort, Transferable } from "node:worker_threads"
import { LoopState } from "../loopState.js"
import { pack, pathToUncloneable } from "../pack.js"
import { Cell, itemAt, type ChunkOrder, type Report, revoked } from "../protocol.js"
import { type Host, Item } from "./item.js"
import { fuse, raisedBy } from "./steps.js"

/** How long finished results may wait behind an asynchronous item. */
const longestHoldMillis = 20

/** Runs one chunk's items in order, and reports on them in as few messages as it can. */
export class ChunkRun {
  current: Item | undefined
  private readonly state: LoopState | undefined
  private readonly fold: { accumulator: unknown }
  private readonly countsValues: boolean
  private reported = 0
  private succeeded = 0
  private values: Array<unknown> = []
  private counts: Array<number> = []
  /** How many of `values` came from items that have ended. */
  private settled = 0

  constructor(
    private readonly order: ChunkOrder,
    private readonly port: MessagePort,
    private readonly cells: Int32Array
  ) {
    this.state = order.loop === undefined ? undefined : new LoopState(order.loop)
    this.countsValues = order.operation.output === "values"
    this.fold = { accumulator: order.initial }
  }

  async run(host: Host): Promise<void> {
    const { operation, chunk } = this.order
    const startedAt = performance.now()
    const keep = operation.output === "nothing" ? () => {} : (value: unknown) => void this.values.push(value)
    const sink = fuse(operation.steps, host, keep, this.fold)
    let hold: NodeJS.Timeout | undefined
    for (let position = 0; position < chunk.count && this.claim(position); position++) {
      const item = (this.current = new Item(chunk.index + position, this.cells, this.state))
      try {
        const waiting = sink(itemAt(chunk, position), item)
        if (waiting !== undefined) {
          if (position > 0) hold ??= setInterval(() => this.flush(), longestHoldMillis)
          await waiting
        }
        this.succeed(item)
      } catch (error) {
        this.values.length = this.settled
        const raised = raisedBy(error, item)
        if (raised.length > 0) this.state?.fail(item.index)
        this.flush()
        this.send({ failure: { name: item.step, raised } })
      }
      item.hasEnded = true
    }
    clearInterval(hold)
    const partial = operation.output === "partial" ? this.fold.accumulator : undefined
    this.flush({ millis: performance.now() - startedAt, partial })
  }

  /** Reports the items that have succeeded since the last report. */
  flush(end?: Report["end"], transfers?: Array<Transferable>): void {
    if (this.succeeded === 0 && end === undefined) return
    const { succeeded, counts, values } = this
    this.values = values.splice(this.settled)
    this.counts = []
    this.succeeded = this.settled = 0
    try {
      this.send({ succeeded, values, counts, end }, transfers)
    } catch (error) {
      if (this.order.operation.output === "partial") {
        this.send({ succeeded: Math.max(0, succeeded - 1) })
        if (succeeded > 0) this.refuse(end?.partial, error)
      } else this.sendSingly(succeeded, values, counts, transfers)
      if (end !== undefined) this.send({ end: { millis: end.millis } })
    }
  }

  /** The pool may take back the items that have not begun at any moment, except the first. */
  private claim(position: number): boolean {
    if (this.state !== undefined && this.order.chunk.index + position > this.state.lastWanted) return false
    const isOurs = Atomics.add(this.cells, Cell.claims, 1) < revoked
    return position === 0 ? Atomics.load(this.cells, Cell.abort) === 0 : isOurs
  }

  private succeed(item: Item): void {
    if (this.countsValues) this.counts.push(this.values.length - this.settled)
    this.settled = this.values.length
    this.succeeded++
    if (item.transfers !== undefined && this.order.operation.output.startsWith("value"))
      this.flush(undefined, [...new Set(item.transfers)])
  }

  /** Finds the results that cannot be cloned, so that only their items fail. */
  private sendSingly(count: number, all: Array<unknown>, counts: Array<number>, transfers?: Array<Transferable>): void {
    for (let position = 0, offset = 0; position < count; position++) {
      const size = counts[position] ?? 1
      const values = all.slice(offset, (offset += size))
      try {
        this.send({ succeeded: 1, values, counts: [size] }, position === count - 1 ? transfers : undefined)
      } catch (error) {
        this.refuse(size === 1 ? values[0] : values, error)
      }
    }
  }

  private refuse(result: unknown, error: unknown): void {
    this.state?.fail(this.order.chunk.index + this.reported)
    const raised = { kind: "notCloneable", path: pathToUncloneable("result", result), value: pack(error) } as const
    this.send({ failure: { name: this.order.operation.steps.at(-1)?.name, raised: [raised] } })
  }

  private send(news: Partial<Report>, transfers?: Array<Transferable>): void {
    const report: Report = { type: "report", succeeded: 0, values: [], counts: [], ...news }
    this.port.postMessage(report, transfers)
    this.reported += report.succeeded + (report.failure === undefined ? 0 : 1)
  }
}
