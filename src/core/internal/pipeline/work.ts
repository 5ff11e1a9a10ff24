import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as MutableList from "effect/MutableList"
import { hasProperty } from "effect/Predicate"
import { describeValue } from "../../../shared/describe.js"
import type { Held } from "../failure.js"
import { nothing } from "../loop/cursor.js"
import { type Lane, type LaneLoop, Loop } from "../loop/engine.js"
import { fiberLane } from "../loop/fiberLane.js"
import { ReorderBuffer } from "../loop/reorder.js"
import { runLoop } from "../loop/run.js"
import { Condition } from "../waiting.js"
import { Many, Outlet, type Setting, Stage } from "./stage.js"

type Result<B> = B | Many<B> | typeof nothing

/** Makes the result of an item out of any number of values. */
type Spread<A, B> = (values: Iterable<B> | AsyncIterable<B>, item: A, index: number) => Effect.Effect<Result<B>>

/** What a stage does with each item. */
export type Operation<A, B, E, R> = (item: A, index: number, spread: Spread<A, B>) => Effect.Effect<Result<B>, E, R>

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  hasProperty(value, Symbol.asyncIterator) && !hasProperty(value, Symbol.iterator)

/** A stage that runs an effect for each item, on a loop of its own. */
export class WorkStage<A, B, E, R> extends Stage<A, E> {
  readonly outlet: Outlet<B> = new Outlet(this)
  private readonly inbox = MutableList.empty<A>()
  private readonly results: ReorderBuffer<Result<B>>
  private readonly loop: Loop<A, E, never, R>
  /** Notified whenever a result has been handed on. Only the readers of async iterables wait for that. */
  private readonly progress = new Condition()

  constructor(setting: Setting<A, R>, run: Operation<A, B, E, R>, concurrency: number, ordered: boolean) {
    super(setting)
    this.results = new ReorderBuffer(ordered, (result) => {
      if (result instanceof Many) this.outlet.pushAll(result)
      else if (result !== nothing) this.outlet.push(result)
    })
    const next = (): IteratorResult<A> => {
      this.tally.waiting--
      this.tally.running++
      return { done: false, value: MutableList.shift(this.inbox)! }
    }
    // The loop sees an endless source, and may run no item ahead: each arrival releases one.
    this.loop = new Loop<A, E, never, R>(setting.host.spawner, {
      source: { [Symbol.iterator]: () => ({ next }) },
      buffer: (concurrency) => -concurrency,
      options: { concurrency: Math.min(concurrency, setting.capacity), onFailure: "continue" },
      origin: setting.origin,
      serve: fiberLane(
        ({ item, index }) => run(item, index, this.spread),
        (result, { index }) => {
          this.tally.succeeded++
          this.finish(index, result)
        }
      ),
      onNoValue: (index, held) => this.lose(index, held),
      onEnd: () => setting.host.review()
    })
    this.loop.start()
  }

  protected get load(): number {
    return this.tally.waiting + this.tally.running + this.results.size + this.outlet.size
  }

  protected receive(item: A): void {
    MutableList.append(this.inbox, item)
    this.tally.waiting++
    this.loop.release(1)
  }

  protected override discard(): void {
    this.loop.halt()
    for (; this.tally.waiting > 0; this.tally.waiting--) this.drop(MutableList.shift(this.inbox))
  }

  override cancel(): void {
    this.stop()
    this.loop.cancel()
  }

  override refill(): void {
    super.refill()
    this.progress.notify()
  }

  protected override finishUp(): boolean {
    if (this.held === 0) this.loop.halt()
    return this.held === 0 && this.loop.ended.isDone
  }

  private readonly spread: Spread<A, B> = (values, item, index) => {
    if (isAsyncIterable(values)) return Effect.as(this.handOnEach(values, index), nothing)
    if (typeof values !== "string" && !hasProperty(values as unknown, Symbol.iterator)) {
      throw new TypeError(`Expected the function of transformMany to give an Iterable, got ${describeValue(values)}`)
    }
    const onThrow = (defect: unknown): void => {
      this.tally.succeeded--
      this.fail(Cause.die(defect), index, item)
    }
    return Effect.succeed(new Many(values, this.loop.context, onThrow))
  }

  /** Reads an async iterable as part of its item, a value at a time. */
  private handOnEach(source: AsyncIterable<B>, index: number): Effect.Effect<void> {
    const handOn = ({ item }: Lane<B>, reader: LaneLoop<B, never>): Effect.Effect<void> =>
      this.progress.until(() => {
        if (this.outlet.target.isStopped) return Effect.succeed(reader.halt())
        return this.results.isDue(index) && this.outlet.size === 0 ? Effect.succeed(this.outlet.push(item)) : undefined
      })
    const plan = { source, serve: fiberLane(handOn), options: { concurrency: 1 }, origin: this.setting.origin }
    return runLoop<B, never, never, never, void, never>(plan, ({ failures }, restore) => {
      const causes = failures.map(({ cause }) => cause)
      return causes.length === 0
        ? restore(Effect.void)
        : Effect.failCause(causes.reduce((a, b) => Cause.sequential(a, b)))
    })
  }

  private lose(index: number, { cause, site }: Held<E>): void {
    // The stage answers for its failures; left with the loop, diverted ones would pile up.
    this.loop.held.length = 0
    if (Cause.isInterruptedOnly(cause)) this.drop(site.item)
    else this.fail(cause, index, site.item as A)
    this.finish(index, nothing)
  }

  private finish(index: number, result: Result<B>): void {
    this.results.put(index, result)
    this.tally.running--
    this.refill()
  }
}
