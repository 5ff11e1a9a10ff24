import type { Queue } from "bullmq"
import * as Effect from "effect/Effect"
import type { Connection, Sent } from "../connection.js"
import { type Chunk, isChunk, type Names, type Order } from "../protocol.js"

/** A chunk to add. One that is sent again goes ahead of those that wait. */
export interface Outgoing {
  readonly id: string
  readonly chunk: Chunk
  readonly isResent: boolean
}

/** One run's chunks in BullMQ's queue. */
export class Store {
  constructor(
    readonly connection: Connection,
    readonly names: Names,
    readonly run: string,
    readonly queue: Queue
  ) {}

  add(chunks: ReadonlyArray<Outgoing>): Sent<void> {
    const jobs = chunks.map(({ id, chunk, isResent }) => ({
      name: "chunk",
      data: chunk,
      opts: { jobId: id, lifo: isResent }
    }))
    return this.connection.send(() => this.queue.addBulk(jobs))
  }

  /** The ids of those that are in these states, at one moment. */
  list(...states: Array<"waiting" | "active" | "completed" | "failed">): Sent<Array<string>> {
    const all = this.connection.send(() => this.queue.getRanges(states, 0, -1))
    return Effect.map(all, (ids) => ids.filter((id) => id.startsWith(`${this.run}.`)))
  }

  /** Gives those that it could not remove, because a worker holds their lock. */
  remove(chunks: ReadonlyArray<string>): Sent<Array<string>> {
    const removed = this.connection.send(() => Promise.all(chunks.map((id) => this.queue.remove(id))))
    return Effect.map(removed, (codes) => chunks.filter((_, at) => codes[at] === 0))
  }

  itemsOf(chunk: string): Sent<Array<string>> {
    const found = this.connection.send(() => this.queue.getJob(chunk))
    return Effect.map(found, (job) => (isChunk(job?.data) ? job.data.calls.flatMap(({ ids }) => ids) : []))
  }

  tell(order: Order): Sent<void> {
    return order.chunks.length === 0 ? Effect.void : this.connection.publish(this.names.orders, JSON.stringify(order))
  }
}
