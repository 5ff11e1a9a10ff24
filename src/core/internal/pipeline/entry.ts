import * as Effect from "effect/Effect"
import { Heap } from "../heap.js"
import { sizeOf, type Source } from "../loop/cursor.js"
import { Loop } from "../loop/engine.js"
import { fiberLane } from "../loop/fiberLane.js"
import type { Origin } from "../../../shared/origin.js"
import type { Spawner } from "../spawner.js"
import type { Status } from "./model.js"
import type { Host, Input, Stage } from "./stage.js"
import { waitFor } from "../waiting.js"

interface Sender {
  readonly item: unknown
  readonly answer: (isAccepted: boolean) => void
}

/** A source that is being read into a pipeline. */
interface Feed {
  readonly loop: Loop<unknown>
  /** Once the loop has ended: whether all of the source went in. */
  readonly isWhole: () => boolean
}

/** The way into a pipeline: the senders that wait for its first stage, and the sources being read. */
export class Entry implements Input {
  target!: Stage
  status: Status = "running"
  private isClosed = false
  private isStopped = false
  private readonly senders = new Heap<Sender>()
  private readonly feeds = new Set<Loop<unknown>>()
  private tickets = 0

  constructor(private readonly host: Host) {}

  post(item: unknown): boolean {
    if (this.isClosed || this.senders.first !== undefined || !this.target.hasRoom) return false
    this.target.accept(item)
    return true
  }

  /** `onAccepted` is called as the item goes in, even if the sender is then interrupted before it hears so. */
  send(item: unknown, onAccepted?: () => void): Effect.Effect<boolean> {
    return Effect.suspend(() => {
      if (this.post(item)) {
        onAccepted?.()
        return Effect.succeed(true)
      }
      return waitFor<boolean>((resume) => {
        const answer = (isAccepted: boolean): void => {
          if (isAccepted) onAccepted?.()
          resume(Effect.succeed(isAccepted))
        }
        if (this.isClosed) return answer(false)
        const sender = { item, answer }
        this.senders.set(sender, this.tickets++)
        // The fiber may have yielded since `post` was refused.
        this.target.refill()
        return Effect.sync(() => {
          this.senders.delete(sender)
          this.checkEnd()
        })
      })
    })
  }

  /** Starts a loop that sends a source's items one by one. An item read and then refused counts as dropped. */
  feed(
    spawner: Spawner,
    source: Source<unknown, unknown, unknown>,
    origin: Origin,
    onEnd?: (loop: Loop<unknown>) => void
  ): Feed {
    let accepted = 0
    const onAccepted = (): void => void accepted++
    const loop: Loop<unknown> = new Loop(spawner, {
      source,
      origin,
      options: { concurrency: 1 },
      serve: fiberLane(
        (lane) => this.send(lane.item, onAccepted),
        (isAccepted, lane) => {
          if (!isAccepted) this.target.turnAway(lane.item)
        }
      ),
      onNoValue: (index, { site }) => {
        if (index >= accepted) this.target.turnAway(site.item)
      },
      onEnd: () => {
        this.feeds.delete(loop)
        onEnd?.(loop)
        this.checkEnd()
      }
    })
    this.feeds.add(loop)
    if (this.isClosed) loop.halt()
    else loop.start()
    return { loop, isWhole: () => accepted === (loop.isHalted ? sizeOf(source) : loop.started) }
  }

  handOn(): boolean {
    const sender = this.senders.first
    if (sender === undefined) return false
    this.senders.delete(sender)
    sender.answer(true)
    this.target.accept(sender.item)
    this.checkEnd()
    return true
  }

  /** Takes no new items. Senders that already wait still get their turn. */
  complete(): void {
    this.isClosed = true
    for (const loop of this.feeds) loop.halt()
    this.checkEnd()
  }

  stop(): void {
    this.isStopped = true
    for (let sender = this.senders.first; sender !== undefined; sender = this.senders.first) {
      this.senders.delete(sender)
      sender.answer(false)
    }
    this.complete()
  }

  private checkEnd(): void {
    if (!this.isClosed || this.status !== "running" || this.senders.first !== undefined || this.feeds.size > 0) return
    this.status = this.isStopped ? "cancelled" : "succeeded"
    this.host.review()
  }
}
