import * as Data from "effect/Data"
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { Contravariant, Covariant, NoInfer } from "effect/Types"
import type { Failure } from "../failure.js"

export const BlueprintTypeId: unique symbol = Symbol.for("taskwright/Pipeline/Blueprint")

/** A description of stages that take `In` and give `Out`. It holds nothing, and can be started any number of times. */
export interface Blueprint<in In, out Out, out E = never, out R = never> {
  readonly [BlueprintTypeId]: {
    readonly _In: Contravariant<In>
    readonly _Out: Covariant<Out>
    readonly _E: Covariant<E>
    readonly _R: Covariant<R>
  }
}

/** Describes what follows a fork, by adding stages to the empty blueprint that it is given. */
export type Branch<A, B, E = never, R = never> = (input: Stages<A, A>) => Blueprint<A, B, E, R>

/** An item and the expected error it met, with the stage's `name`. */
export interface DeadLetter<out A, out E> extends Failure<E> {
  readonly name: string
  readonly index: number
  readonly item: A
}

/** The error of an item that no route takes. */
export class Unrouted extends Data.TaggedError("Unrouted") {
  override get message(): string {
    return "No route takes this item: add a `when` for it, an `otherwise` or a `deadLetter`"
  }
}

/** What every stage takes. */
export interface StageOptions {
  /** Names it in failures and counts. Default: its kind and position, like "transform 2". */
  readonly name?: string | undefined
  /** The most items it holds: waiting, running, or done and not yet taken. Default: 64, or twice what it works on. */
  readonly capacity?: number | undefined
}

/** What a stage whose items can fail takes. */
export interface FallibleOptions<A, E, E2, R2> extends StageOptions {
  /** Stages, ending in an action, that take the items with an expected error. The stage then goes on. */
  readonly deadLetter?: Branch<DeadLetter<A, E>, never, E2, R2> | undefined
}

/** What a stage that runs effects takes. */
export interface ActionOptions<A, E, E2, R2> extends FallibleOptions<A, E, E2, R2> {
  /** The most items running at once, and never more than the capacity. Default: 1. */
  readonly concurrency?: number | "unbounded" | undefined
}

/** What a stage that runs effects and has results takes. */
export interface TransformOptions<A, E, E2, R2> extends ActionOptions<A, E, E2, R2> {
  /** Hand results on in input order (the default), or as items finish. */
  readonly ordered?: boolean | undefined
}

/** When a batch is handed on. Give either, or both. */
export interface BatchOptions extends StageOptions {
  /** When it has this many items. Default: the `capacity` if there is one, or else 1,024. */
  readonly size?: number | undefined
  /** When its first item has waited this long. */
  readonly maxWait?: Duration.DurationInput | undefined
}

/** The routes of a `route` stage so far. `Left` is the error of an item that none of them takes. */
export interface Routes<in out A, out B = never, out E = never, out R = never, out Left = Unrouted> {
  /** Sends the items that pass, and that no earlier route took, down `branch`. A type guard narrows them. */
  readonly when: {
    <Some extends A, B2, E2, R2>(
      takes: (item: A) => item is Some,
      branch: Branch<Some, B2, E2, R2>
    ): Routes<A, B | B2, E | E2, R | R2, Left>
    <B2, E2, R2>(takes: (item: A) => boolean, branch: Branch<A, B2, E2, R2>): Routes<A, B | B2, E | E2, R | R2, Left>
  }
  /** Sends every other item down `branch`. */
  readonly otherwise: <B2, E2, R2>(branch: Branch<A, B2, E2, R2>) => Routes<A, B | B2, E | E2, R | R2, never>
}

type Built<One> = One extends (input: never) => infer Result ? Result : never
type OutOf<One> = One extends Blueprint<never, infer Out, unknown, unknown> ? Out : never
type ErrorOf<One> = One extends Blueprint<never, unknown, infer E, unknown> ? E : never
type ContextOf<One> = One extends Blueprint<never, unknown, unknown, infer R> ? R : never

/**
 * A blueprint that more stages can follow. Each method gives a new one. A stage adds its errors to `E`, or with a
 * `deadLetter`, that branch's errors in their place. An `index` counts the items that reached that stage, from 0.
 */
export interface Stages<In, Out, E = never, R = never> extends Blueprint<In, Out, E, R> {
  /** Hands on the value of `f` for each item. */
  readonly transform: <B, E1, R1, E2 = E1, R2 = never>(
    f: (item: Out, index: number) => Effect.Effect<B, E1, R1>,
    options?: TransformOptions<Out, NoInfer<E1>, E2, R2>
  ) => Stages<In, B, E | NoInfer<E2>, R | R1 | NoInfer<R2>>
  /**
   * Hands on each of the values of `f`, which may be an async generator function. An iterable other than an array is
   * read only as the next stage has room, and what it throws is a defect.
   */
  readonly transformMany: <B, E1 = never, R1 = never, E2 = E1, R2 = never>(
    f: (item: Out, index: number) => Effect.Effect<Iterable<B> | AsyncIterable<B>, E1, R1> | AsyncIterable<B>,
    options?: TransformOptions<Out, NoInfer<E1>, E2, R2>
  ) => Stages<In, B, E | NoInfer<E2>, R | R1 | NoInfer<R2>>
  /** Hands on the items that pass. The test may be an effect; a type guard narrows. */
  readonly filter: {
    <Some extends Out>(
      passes: (item: Out, index: number) => item is Some,
      options?: StageOptions
    ): Stages<In, Some, E, R>
    <E1 = never, R1 = never, E2 = E1, R2 = never>(
      passes: (item: Out, index: number) => boolean | Effect.Effect<boolean, E1, R1>,
      options?: TransformOptions<Out, NoInfer<E1>, E2, R2>
    ): Stages<In, Out, E | NoInfer<E2>, R | NoInfer<R1 | R2>>
  }
  /** Gathers items into arrays, never empty. What is left when its input ends is a last, shorter batch. */
  readonly batch: (options: BatchOptions) => Stages<In, Array<Out>, E, R>
  /** Runs `f` on each item and hands nothing on. */
  readonly action: <E1, R1, E2 = E1, R2 = never>(
    f: (item: Out, index: number) => Effect.Effect<unknown, E1, R1>,
    options?: ActionOptions<Out, NoInfer<E1>, E2, R2>
  ) => Blueprint<In, never, E | NoInfer<E2>, R | R1 | NoInfer<R2>>
  /** Gives every item to every branch, so the slowest sets the pace. What the branches hand on is merged. */
  readonly broadcast: <const All extends ReadonlyArray<Branch<Out, unknown, unknown, unknown>>>(
    branches: All,
    options?: StageOptions
  ) => Stages<In, OutOf<Built<All[number]>>, E | ErrorOf<Built<All[number]>>, R | ContextOf<Built<All[number]>>>
  /** Gives each item to the first route that takes it, or fails it with `Unrouted`. What they hand on is merged. */
  readonly route: <B, E1, R1, Left, E2 = Left, R2 = never>(
    routes: (routes: Routes<Out>) => Routes<Out, B, E1, R1, Left>,
    options?: FallibleOptions<Out, NoInfer<Left>, E2, R2>
  ) => Stages<In, B, E | E1 | NoInfer<E2>, R | R1 | NoInfer<R2>>
}

/** A stage is `failed` if it or one before it had a failure, and `cancelled` if stopped for any other reason. */
export type Status = "running" | "succeeded" | "failed" | "cancelled"

/** What became of a stage's items. `received` is always the sum of the six after it. */
export interface Counts {
  readonly name: string
  readonly status: Status
  readonly received: number
  readonly waiting: number
  readonly running: number
  readonly succeeded: number
  readonly failed: number
  /** Given to its `deadLetter`. */
  readonly diverted: number
  /** Not run, or interrupted, because the stage was stopped. */
  readonly dropped: number
}
