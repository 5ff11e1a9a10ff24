import * as Cause from "effect/Cause"
import * as MutableList from "effect/MutableList"
import type { AsyncContext } from "../asyncContext.js"
import { type Held, leavesOf } from "../failure.js"
import { nothing } from "../loop/cursor.js"
import type { Origin } from "../../../shared/origin.js"
import type { Spawner } from "../spawner.js"
import type { Counts, DeadLetter, Status } from "./model.js"

/** What a stage needs of its pipeline. */
export interface Host<in R = never> {
  readonly spawner: Spawner<R>
  failed(stage: Stage): void
  diverted(letter: object, held: Held): void
  dropped(stage: Stage, item: unknown): void
  /** Asks for `settle` to be called on every stage, soon, and never in the middle of a hand-over. */
  review(): void
}

/** Where a stage's items come from. */
export interface Input<A> {
  target: Stage<A>
  readonly status: Status
  /** Gives the target an item, for which it has room. False if there was nothing to do. */
  handOn(): boolean
  stop(): void
}

export interface Setting<A, R = never> {
  readonly host: Host<R>
  readonly inputs: ReadonlyArray<Input<A>>
  readonly name: string
  readonly capacity: number
  readonly origin: Origin
}

/** An item's results. Unless they are an array, they are made one at a time, as there is room. */
export class Many<B> {
  private readonly iterator: Iterator<B>

  constructor(
    readonly values: Iterable<B>,
    private readonly context: AsyncContext,
    private readonly onThrow: (defect: unknown) => void
  ) {
    this.iterator = values[Symbol.iterator]()
  }

  /** The next result, or `nothing` at the end. Unless it `isWanted`, that is now. Never throws. */
  next(isWanted: boolean): B | typeof nothing {
    try {
      const result = this.context.run(() => (isWanted ? this.iterator.next() : void this.iterator.return?.()))
      return result === undefined || result.done === true ? nothing : result.value
    } catch (defect) {
      this.onThrow(defect)
      return nothing
    }
  }
}

/** A stage's results on their way to one other stage. They wait here only while that one is full. */
export class Outlet<B> implements Input<B> {
  target!: Stage<B>
  private readonly queue = MutableList.empty<B | Many<B>>()

  constructor(private readonly owner: Stage) {}

  get status(): Status {
    return this.owner.status
  }

  get size(): number {
    return MutableList.length(this.queue)
  }

  push(value: B): void {
    if (this.size === 0 && this.target.hasRoom) this.target.accept(value)
    else MutableList.append(this.queue, value)
  }

  pushAll(many: Many<B>): void {
    if (Array.isArray(many.values)) {
      for (const value of many.values) this.push(value)
      return
    }
    MutableList.append(this.queue, many)
    this.target.refill()
  }

  handOn(): boolean {
    if (this.size === 0) return false
    const head = MutableList.head(this.queue)!
    const value = head instanceof Many ? head.next(!this.target.isStopped) : head
    const isUsedUp = !(head instanceof Many) || value === nothing
    if (isUsedUp) MutableList.shift(this.queue)
    if (value !== nothing) this.target.accept(value)
    if (isUsedUp) this.owner.refill()
    return true
  }

  stop(): void {
    this.owner.stop()
  }
}

/**
 * What all stages share, for items `A` that fail with `E`: room, counts, failures and the way they end. Items move
 * between stages by plain calls, pushed down while there is room and pulled when room is made, so a hand-over needs no
 * fiber. That keeps every item in exactly one count, and is many times faster than stages joined by Queues.
 */
export abstract class Stage<A = unknown, E = unknown> {
  status: Status = "running"
  /** A stopped stage always has room, and drops what it is given. That is what frees the stages before it. */
  isStopped = false
  deadLetters: Outlet<DeadLetter<A, E>> | undefined
  readonly failures: Array<Held<E>> = []
  protected readonly tally = { received: 0, waiting: 0, running: 0, succeeded: 0, failed: 0, diverted: 0, dropped: 0 }
  private isRefilling = false
  private turn = 0

  constructor(readonly setting: Setting<A>) {
    for (const input of setting.inputs) input.target = this
  }

  /** How much of the capacity is taken, dead letters aside. */
  protected abstract get load(): number

  /** Takes in an item, which is already counted as received. */
  protected abstract receive(item: A): void

  /** Drops the items that have not begun. */
  protected discard(): void {}

  /** Called, maybe often, once no more items can come. Says whether the stage is done. */
  protected finishUp(): boolean {
    return this.held === 0
  }

  protected get held(): number {
    return this.load + (this.deadLetters?.size ?? 0)
  }

  get hasRoom(): boolean {
    return this.isStopped || this.held < this.setting.capacity
  }

  get counts(): Counts {
    return { name: this.setting.name, status: this.status, ...this.tally }
  }

  accept(item: A): void {
    if (this.isStopped) return this.refuse(item)
    this.tally.received++
    this.receive(item)
  }

  /** Counts an item that was meant for this stage as dropped by it. */
  refuse(item: unknown): void {
    this.tally.received++
    this.drop(item)
  }

  /** Fills whatever room there is from the inputs, in turn. Call it whenever the load has fallen. */
  refill(): void {
    if (this.isRefilling) return
    this.isRefilling = true
    const { inputs, host } = this.setting
    for (let empty = 0; empty < inputs.length && this.hasRoom;) {
      this.turn = (this.turn + 1) % inputs.length
      empty = inputs[this.turn]!.handOn() ? 0 : empty + 1
    }
    this.isRefilling = false
    if (this.held === 0 && !this.expectsMore) host.review()
  }

  /** Starts no more items, here or in any stage before. What is running may finish, and is handed on. */
  stop(): void {
    if (this.isStopped || this.status !== "running") return
    this.isStopped = true
    this.discard()
    for (const input of this.setting.inputs) input.stop()
    this.refill()
  }

  /** Stops, and interrupts what is running. */
  cancel(): void {
    this.stop()
  }

  /** Ends the stage if its inputs have ended and it has nothing left to do. */
  settle(): void {
    if (this.status !== "running" || this.expectsMore || !this.finishUp()) return
    const before = this.setting.inputs.map((input) => input.status)
    if (this.failures.length > 0 || before.includes("failed")) this.status = "failed"
    else this.status = this.isStopped || before.includes("cancelled") ? "cancelled" : "succeeded"
  }

  protected drop(item: unknown): void {
    this.tally.dropped++
    this.setting.host.dropped(this, item)
  }

  /** Diverts an item's failure if it can, and otherwise gives it to the pipeline. */
  protected fail(cause: Cause.Cause<E>, index: number, item: A): void {
    const { host, name, origin } = this.setting
    const site = { name, index, item, origin }
    if (this.deadLetters === undefined || Cause.isDie(cause)) {
      this.tally.failed++
      this.failures.push({ cause, site })
      return host.failed(this)
    }
    this.tally.diverted++
    for (const leaf of leavesOf(cause)) {
      if (leaf._tag === "Die") continue
      const letter = { ...site, error: Cause.originalError(leaf.error), origin: origin.text }
      host.diverted(letter, { cause: leaf, site })
      this.deadLetters.push(letter)
    }
  }

  private get expectsMore(): boolean {
    return this.setting.inputs.some((input) => input.status === "running")
  }
}
