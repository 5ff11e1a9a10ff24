import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { reportUnobserved, aggregate, raiseAll } from "../deliver.js"
import type { Held } from "../failure.js"
import type { Source } from "../loop/cursor.js"
import { oneOf, wholeNumber } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import type { Spawner } from "../spawner.js"
import { Cancelled, stateOf, type Token, under } from "../token.js"
import { type Assembly, build, leastDefaultCapacity } from "./blueprint.js"
import { Entry } from "./entry.js"
import { OutputStage } from "./output.js"
import { remind } from "../reminders.js"
import type { Stage } from "./stage.js"
import { Latch } from "../waiting.js"

/** What a whole pipeline takes. With a `token`, the error type gains `Cancelled`. */
export interface Options<T extends Token | undefined = Token | undefined> {
  /**
   * After a failure that is not diverted. `"drain"` (the default): that stage and those before it start no more, and
   * those after it finish what they get. `"cancel"`: every stage is interrupted. `"continue"`: only the item is lost.
   */
  readonly onFailure?: "drain" | "cancel" | "continue" | undefined
  /** Cancelling it interrupts every stage. */
  readonly token?: T
  /** How many results may wait for the reader of the stream. Default: 64. */
  readonly buffer?: number | undefined
  /** Told of each item that a stopped stage will not finish, as that stage got it. What it throws is `Unobserved`. */
  readonly onDropped?: ((item: unknown, stage: string) => void) | undefined
}

/** A running pipeline: its stages, and the failures that it must deliver. */
export class Network implements Assembly {
  readonly spawner: Spawner
  readonly stages: Array<Stage> = []
  readonly entry: Entry = new Entry(this)
  /** Absent when every path ends in an action. */
  readonly output: OutputStage | undefined
  readonly ended: Latch = new Latch()
  hasEnded = false
  private readonly onFailure: "drain" | "cancel" | "continue"
  /** The failure behind each dead letter, which is not dealt with if the letter is dropped. */
  private readonly letters = new WeakMap<object, Held>()
  /** Failures that are not in the pipeline's error type. */
  private readonly untypedFailures: Array<Held> = []
  private sourceFailures: Array<Held> = []
  /** How `completion` ends if nothing failed. */
  private ending: Effect.Effect<void, unknown> | undefined
  private untie: (() => void) | undefined
  private dismissReminder: (() => void) | undefined
  private isReviewing = false
  private isDelivered = false

  constructor(
    spawner: Spawner,
    blueprint: unknown,
    private readonly options: Options,
    private readonly origin: Origin
  ) {
    const token = options.token === undefined ? undefined : stateOf(options.token)
    const capacity = wholeNumber("buffer", options.buffer ?? leastDefaultCapacity, 1)
    this.onFailure = oneOf("onFailure", options.onFailure ?? "drain", ["drain", "cancel", "continue"])
    this.spawner = under(spawner, token)
    const inputs = build("blueprint", blueprint, this, [this.entry])
    if (inputs.length > 0) {
      this.output = new OutputStage({ host: this, inputs, name: "output", capacity, origin })
      this.stages.push(this.output)
    }
    const cut = (reason: unknown): Effect.Effect<void> => this.cancel(Effect.fail(new Cancelled({ reason })))
    if (token?.isCancelled === true) cut(token.reason)
    else this.untie = token?.tie(cut)
  }

  /** Waits for the end, and raises the failures. */
  get completion(): Effect.Effect<void, unknown> {
    return Effect.uninterruptibleMask((restore) =>
      // Failures count as delivered only if no interruption came meanwhile, which would drop them on their way up.
      restore(this.ended.await).pipe(
        Effect.zipRight(this.reportUntyped),
        Effect.zipRight(restore(Effect.void)),
        Effect.flatMap(() => {
          this.isDelivered = true
          this.dismissReminder?.()
          return raiseAll(this.failures, () => this.ending ?? Effect.void)
        })
      )
    )
  }

  /** Makes `source` the only input. The pipeline completes when it ends, and takes on its failure. */
  feedFrom(source: Source<unknown, unknown, unknown>): void {
    this.entry.feed(this.spawner, source, this.origin, (loop) => {
      this.sourceFailures = loop.failures
      if (loop.failures.length > 0 && this.onFailure === "cancel") this.cancel()
      this.entry.complete()
    })
  }

  /** Interrupts every stage, and returns the wait for their cleanup. The first call decides the `ending`. */
  cancel(ending: Effect.Effect<void, unknown> = Effect.void): Effect.Effect<void> {
    if (!this.hasEnded) this.ending ??= ending
    for (const stage of this.stages) stage.cancel()
    return this.ended.await
  }

  /** Ends the pipeline for good. What nobody has received goes to `Unobserved`. Call it uninterruptibly. */
  close(): Effect.Effect<void> {
    return Effect.flatMap(this.cancel(Effect.interrupt), () => {
      this.output?.clear()
      this.dismissReminder?.()
      return Effect.zipRight(reportUnobserved(this.isDelivered ? [] : this.failures), this.reportUntyped)
    })
  }

  failed(stage: Stage): void {
    if (this.onFailure === "drain") stage.stop()
    else if (this.onFailure === "cancel") this.cancel()
  }

  diverted(letter: object, held: Held): void {
    this.letters.set(letter, held)
  }

  dropped(stage: Stage, item: unknown): void {
    for (const member of Array.isArray(item) ? item : [item]) {
      const held = this.letters.get(member)
      if (this.letters.delete(member)) this.untypedFailures.push(held!)
    }
    try {
      this.spawner.asyncContext.run(() => this.options.onDropped?.(item, stage.setting.name))
    } catch (defect) {
      this.untypedFailures.push({ cause: Cause.die(defect), site: { name: "onDropped", origin: this.origin } })
    }
  }

  review(): void {
    if (this.isReviewing || this.hasEnded) return
    this.isReviewing = true
    this.spawner.spawn(Effect.void, () => {
      this.isReviewing = false
      for (const stage of this.stages) stage.settle()
      if (!this.hasEnded && this.stages.every((stage) => stage.status !== "running")) this.end()
    })
  }

  private get failures(): Array<Held> {
    const byIndex = (a: Held, b: Held): number => a.site.index! - b.site.index!
    return [...this.sourceFailures, ...this.stages.flatMap((stage) => stage.failures.sort(byIndex))]
  }

  private get reportUntyped(): Effect.Effect<void> {
    return Effect.suspend(() => reportUnobserved(this.untypedFailures.splice(0)))
  }

  private end(): void {
    this.hasEnded = true
    this.untie?.()
    if (this.stages.some((stage) => stage.failures.length > 0)) {
      const warning = (): string =>
        `Nobody has awaited the completion of a pipeline with ${aggregate(this.failures)?.message}`
      this.dismissReminder = remind(this.spawner, warning)
    }
    this.output?.news.unsafeOpen()
    this.ended.unsafeOpen()
  }
}
