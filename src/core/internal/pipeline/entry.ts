import * as Effect from "effect/Effect"
import type { Held } from "../failure.js"
import { Heap } from "../heap.js"
import { sizeOf, type Source } from "../loop/cursor.js"
import { Loop } from "../loop/engine.js"
import { fiberLane } from "../loop/fiberLane.js"
import type { Origin } from "../../../shared/origin.js"
import type { Spawner } from "../spawner.js"
import type { Status } from "./model.js"
import type { Host, Input, Stage } from "./stage.js"
import { waitFor } from "../waiting.js"

interface Sender<A> {
  readonly item: A
  readonly answer: (isAccepted: boolean) => void
}

/** The way into a pipeline: the senders that wait for its first stage, and the sources being read. */
export class Entry<A> implements Input<A> {
  target!: Stage<A>
  status: Status = "running"
  private isClosed = false
  private isStopped = false
  private readonly senders = new Heap<Sender<A>>()
  private readonly feeds = new Set<{ halt(): void }>()
  private tickets = 0

  constructor(private readonly host: Host) {}

  post(item: A): boolean {
    if (this.isClosed || this.senders.first !== undefined || !this.target.hasRoom) return false
    this.target.accept(item)
    return true
  }

  /** `onAccepted` is called as the item goes in, even if the sender is then interrupted before it hears so. */
  send(item: A, onAccepted?: () => void): Effect.Effect<boolean> {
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
        return () => {
          this.senders.delete(sender)
          this.checkEnd()
        }
      })
    })
  }

  /**
   * Starts a loop that sends a source's items one by one. An item read and then refused counts as dropped. Once the
   * loop has ended, `isWhole` says whether all of the source went in.
   */
  feed<SE, R>(
    spawner: Spawner<R>,
    source: Source<A, SE, R>,
    origin: Origin,
    onEnd?: (failures: Array<Held<SE>>) => void
  ): { readonly loop: Loop<A, never, SE, R>; readonly isWhole: () => boolean } {
    let accepted = 0
    const onAccepted = (): void => void accepted++
    const loop: Loop<A, never, SE, R> = new Loop<A, never, SE, R>(spawner, {
      source,
      origin,
      options: { concurrency: 1 },
      serve: fiberLane(
        (lane) => this.send(lane.item, onAccepted),
        (isAccepted, lane) => {
          if (!isAccepted) this.target.refuse(lane.item)
        }
      ),
      onNoValue: (index, { site }) => {
        if (index >= accepted) this.target.refuse(site.item)
      },
      onEnd: () => {
        this.feeds.delete(loop)
        onEnd?.(loop.failures)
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
