import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as MutableList from "effect/MutableList"
import { hasProperty } from "effect/Predicate"
import { describeValue } from "../../../shared/describe.js"
import type { Held } from "../failure.js"
import { nothing } from "../loop/cursor.js"
import { Loop } from "../loop/engine.js"
import { fiberLane } from "../loop/fiberLane.js"
import { Outlet, type Setting, LazyResults, Stage } from "./stage.js"
import { runLoop } from "../loop/run.js"
import { Latch } from "../waiting.js"
import type { AsyncContext } from "../asyncContext.js"

/** What a stage does with each item. */
export interface Operation {
  /** Gives the item's result, or `nothing`. */
  readonly run: (item: unknown, index: number) => Effect.Effect<unknown, unknown, unknown>
  readonly concurrency: number
  readonly ordered: boolean
  /** Whether a result is an iterable of results. */
  readonly isMany: boolean
}

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  hasProperty(value, Symbol.asyncIterator) && !hasProperty(value, Symbol.iterator)

class Iteration extends LazyResults {
  constructor(
    private readonly iterator: Iterator<unknown>,
    private readonly context: AsyncContext,
    private readonly threw: (defect: unknown) => void
  ) {
    super()
  }

  next(): IteratorResult<unknown> {
    try {
      const { done, value } = this.context.run(() => this.iterator.next())
      return { done, value }
    } catch (defect) {
      this.threw(defect)
      return { done: true, value: undefined }
    }
  }

  close(): void {
    try {
      this.context.run(() => this.iterator.return?.())
    } catch (defect) {
      this.threw(defect)
    }
  }
}

/** A stage that runs an effect for each item, on a loop of its own. */
export class WorkStage extends Stage {
  readonly outlet: Outlet = new Outlet(this)
  private readonly inbox = MutableList.empty<unknown>()
  /** Results that wait for an earlier item. */
  private readonly early = new Map<number, unknown>()
  private nextIndex = 0
  private readonly loop: Loop<unknown>
  /** Opens whenever a result has been handed on. Only the readers of async iterables wait for that. */
  private progress: Latch | undefined

  constructor(
    setting: Setting,
    private readonly operation: Operation
  ) {
    super(setting)
    const next = (): IteratorResult<unknown> => {
      this.tally.waiting--
      this.tally.running++
      return { done: false, value: MutableList.shift(this.inbox) }
    }
    // The loop sees an endless source, and may run no item ahead: each arrival releases one.
    this.loop = new Loop(setting.host.spawner, {
      source: { [Symbol.iterator]: () => ({ next }) },
      buffer: (concurrency) => -concurrency,
      options: { concurrency: Math.min(operation.concurrency, setting.capacity), onFailure: "continue" },
      origin: setting.origin,
      serve: fiberLane(
        ({ item, index }) =>
          operation.isMany
            ? Effect.flatMap(operation.run(item, index), (values) =>
                isAsyncIterable(values) ? this.handOnEach(values, index) : Effect.succeed(values)
              )
            : operation.run(item, index),
        (value, { index, item }) => {
          const result = operation.isMany && !Array.isArray(value) ? this.iterate(value, index, item) : value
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
    return this.tally.waiting + this.tally.running + this.early.size + this.outlet.size
  }

  protected receive(item: unknown): void {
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
    this.progress?.unsafeOpen()
  }

  protected override windDown(): boolean {
    if (this.held === 0) this.loop.halt()
    return this.held === 0 && this.loop.hasEnded
  }

  /** Reads an async iterable as part of its item, a value at a time, and leaves no results over. */
  private handOnEach(source: AsyncIterable<unknown>, index: number): Effect.Effect<[], unknown> {
    const progress = (this.progress ??= new Latch())
    const handOn = (value: unknown, reader: Loop<unknown>): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (this.outlet.target.isStopped) return Effect.sync(() => reader.halt())
        const isItsTurn = !this.operation.ordered || index === this.nextIndex
        if (isItsTurn && this.outlet.size === 0) return Effect.succeed(this.outlet.push(value))
        progress.unsafeClose()
        return Effect.zipRight(progress.await, handOn(value, reader))
      })
    const serve = fiberLane<unknown, void>(
      (lane, reader) => handOn(lane.item, reader),
      () => {}
    )
    return runLoop({ source, serve, options: { concurrency: 1 }, origin: this.setting.origin }, (reader, restore) =>
      reader.failures.length === 0
        ? restore(Effect.succeed([]))
        : Effect.failCause(reader.failures.map(({ cause }) => cause).reduce((all, one) => Cause.sequential(all, one)))
    )
  }

  /** What this throws is the item's defect. */
  private iterate(values: unknown, index: number, item: unknown): LazyResults {
    if (typeof values !== "string" && !hasProperty(values, Symbol.iterator)) {
      throw new TypeError(`Expected the function of transformMany to give an Iterable, got ${describeValue(values)}`)
    }
    return new Iteration((values as Iterable<unknown>)[Symbol.iterator](), this.loop.context, (defect) => {
      this.tally.succeeded--
      this.fail(Cause.die(defect), index, item)
    })
  }

  private lose(index: number, { cause, site }: Held): void {
    // The stage answers for its failures; left with the loop, diverted ones would pile up.
    this.loop.held.length = 0
    if (Cause.isInterruptedOnly(cause)) this.drop(site.item)
    else this.fail(cause, index, site.item)
    this.finish(index, nothing)
  }

  private finish(index: number, result: unknown): void {
    if (this.operation.ordered && index !== this.nextIndex) this.early.set(index, result)
    else {
      this.emit(result)
      while (this.early.size > 0 && this.early.has(this.nextIndex)) {
        const position = this.nextIndex
        this.emit(this.early.get(position))
        this.early.delete(position)
      }
    }
    this.tally.running--
    this.refill()
  }

  private emit(result: unknown): void {
    this.nextIndex++
    if (result === nothing) return
    if (!this.operation.isMany) this.outlet.push(result)
    else if (result instanceof LazyResults) this.outlet.pushLazily(result)
    else for (const value of result as ReadonlyArray<unknown>) this.outlet.push(value)
  }
}
