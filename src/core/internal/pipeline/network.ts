import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { reportUnobserved, aggregate, raiseAll } from "../deliver.js"
import type { Held } from "../failure.js"
import type { Source } from "../loop/cursor.js"
import type { LoopError } from "../loop/run.js"
import { oneOf, wholeNumber } from "../../../shared/options.js"
import type { Origin } from "../../../shared/origin.js"
import type { Spawner } from "../spawner.js"
import { type CancelledBy, cancelledBy, stateOf, type Token, under } from "../token.js"
import { type Assembly, build, leastDefaultCapacity } from "./blueprint.js"
import { Entry } from "./entry.js"
import type { Blueprint } from "./model.js"
import { OutputStage } from "./output.js"
import { remind } from "../reminders.js"
import type { Stage } from "./stage.js"
import { Completion } from "../waiting.js"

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
export class Network<In, Out, E, R, T extends Token | undefined> implements Assembly<E, R> {
  readonly spawner: Spawner<R>
  readonly stages: Array<Stage<unknown, E>> = []
  readonly entry: Entry<In> = new Entry(this)
  /** Absent when every path ends in an action. */
  private readonly output: OutputStage<Out> | undefined
  private readonly ended = new Completion()
  private readonly onFailure: "drain" | "cancel" | "continue"
  /** The failure behind each dead letter, which is not dealt with if the letter is dropped. */
  private readonly letters = new WeakMap<object, Held>()
  /** Failures that are not in the pipeline's error type. */
  private readonly untypedFailures: Array<Held> = []
  private sourceFailures: Array<Held<E>> = []
  /** How `completion` ends if nothing failed. */
  private ending: Effect.Effect<void, CancelledBy<T>> | undefined
  private untie: (() => void) | undefined
  private dismissReminder: (() => void) | undefined
  private isReviewing = false
  private isDelivered = false

  constructor(
    spawner: Spawner<R>,
    blueprint: Blueprint<In, Out, E, R>,
    private readonly options: Options<T>,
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
    const cut = (): Effect.Effect<void> => this.cancel(Effect.fail(cancelledBy<T>(options.token)))
    if (token?.isCancelled === true) cut()
    else this.untie = token?.tie(cut)
  }

  /** Waits for the end, and raises the failures. */
  get completion(): Effect.Effect<void, LoopError<E, T>> {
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

  /** The results, ending as `completion` does. Leaving them cancels the pipeline. */
  get stream(): Stream.Stream<Out, LoopError<E, T>> {
    const results = this.output?.stream(this.completion) ?? Stream.execute(this.completion)
    const cancel = Effect.suspend(() => this.cancel())
    return Stream.ensuring(results, cancel)
  }

  /** Makes `source` the only input. The pipeline completes when it ends, and takes on its failure. */
  feedFrom(source: Source<In, E, R>): void {
    this.entry.feed(this.spawner, source, this.origin, (failures) => {
      this.sourceFailures = failures
      if (failures.length > 0 && this.onFailure === "cancel") this.cancel()
      this.entry.complete()
    })
  }

  /** Interrupts every stage, and returns the wait for their cleanup. The first call decides the `ending`. */
  cancel(ending: Effect.Effect<void, CancelledBy<T>> = Effect.void): Effect.Effect<void> {
    if (!this.ended.isDone) this.ending ??= ending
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

  add(stage: Stage<unknown, E>): void {
    this.stages.push(stage)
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
    if (this.isReviewing || this.ended.isDone) return
    this.isReviewing = true
    this.spawner.spawn(Effect.void, () => {
      this.isReviewing = false
      for (const stage of this.stages) stage.settle()
      if (!this.ended.isDone && this.stages.every((stage) => stage.status !== "running")) this.end()
    })
  }

  private get failures(): Array<Held<E>> {
    const byIndex = (a: Held, b: Held): number => a.site.index! - b.site.index!
    return [...this.sourceFailures, ...this.stages.flatMap((stage) => stage.failures.sort(byIndex))]
  }

  private get reportUntyped(): Effect.Effect<void> {
    return Effect.suspend(() => reportUnobserved(this.untypedFailures.splice(0)))
  }

  private end(): void {
    this.untie?.()
    if (this.stages.some((stage) => stage.failures.length > 0)) {
      const warning = (): string =>
        `Nobody has awaited the completion of a pipeline with ${aggregate(this.failures)?.message}`
      this.dismissReminder = remind(this.spawner, warning)
    }
    this.output?.outbox.close()
    this.ended.complete()
  }
}
