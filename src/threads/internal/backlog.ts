import type { Chunk } from "./protocol.js"

/** The items of a loop that have left the source and are on no thread, lowest index first. */
export class Backlog {
  size = 0
  private readonly runs: Array<Chunk> = []

  /** The lowest index. The backlog must not be empty. */
  get firstIndex(): number {
    return this.runs[0]!.index
  }

  /** Adds the source's next item. */
  push(index: number, item: unknown): void {
    const last = this.runs[this.runs.length - 1]
    if (last === undefined || last.index + last.count !== index) return this.put({ index, count: 1, items: [item] })
    ;(last.items as Array<unknown>).push(item)
    last.count++
    this.size++
  }

  /** Adds neighbouring items, wherever they belong. */
  put(chunk: Chunk): void {
    if (chunk.count === 0) return
    this.runs.splice(this.runs.findLastIndex((run) => run.index < chunk.index) + 1, 0, chunk)
    this.size += chunk.count
  }

  /** Removes up to `most` neighbouring items from the front. The backlog must not be empty. */
  take(most: number): Chunk {
    const run = this.runs[0]!
    const count = Math.min(most, run.count)
    this.size -= count
    if (count === run.count) return this.runs.shift()!
    const chunk = { index: run.index, count, items: Array.isArray(run.items) ? run.items.splice(0, count) : run.items }
    run.index += count
    run.count -= count
    return chunk
  }
}

/** How long a chunk should take: long enough to hide the cost of its messages, short enough to share the threads fairly. */
const targetMillis = 10
const fastestGrowth = 4

/** Chooses how many items go in a chunk, from what the last one cost. */
export class ChunkSizer {
  size = 1

  constructor(private readonly largest: number) {}

  measured(count: number, millis: number): void {
    if (count === 0) return
    const fitting = Math.round((targetMillis * count) / millis)
    this.size = Math.max(1, Math.min(fitting, Math.max(this.size, count * fastestGrowth), this.largest))
  }

  /** The last guess was wrong, so the next items go one at a time. */
  reset(): void {
    this.size = 1
  }
}
