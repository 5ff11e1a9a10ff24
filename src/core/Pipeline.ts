import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import type { AggregateFailure } from "./AggregateFailure.js"
import type { Source } from "./internal/loop/cursor.js"
import { conclude } from "./internal/deliver.js"
import type { Entry } from "./internal/pipeline/entry.js"
import { Origin } from "../shared/origin.js"
import { noStages } from "./internal/pipeline/blueprint.js"
import type { Blueprint, Branch, Counts, Stages } from "./internal/pipeline/model.js"
import { Network, type Options } from "./internal/pipeline/network.js"
import { streamUsing } from "./internal/outbox.js"
import { type Spawner, withSpawner } from "./internal/spawner.js"
import { warnOfUnknownOptions } from "./internal/unknownOptions.js"
import { awaitOrStop } from "./internal/waiting.js"
import { counted, printable } from "../shared/text.js"
import type { Token } from "./internal/token.js"
import type { LoopError } from "./Parallel.js"

export type {
  ActionOptions,
  BatchOptions,
  Blueprint,
  Branch,
  Counts,
  DeadLetter,
  FallibleOptions,
  Routes,
  StageOptions,
  Stages,
  Status,
  TransformOptions
} from "./internal/pipeline/model.js"
export { Unrouted } from "./internal/pipeline/model.js"
export type { Options } from "./internal/pipeline/network.js"

/** Running stages that take `In` and give `Out`. `E` is what `completion` fails with. */
export interface Pipeline<in In, out Out = never, out E = never> {
  /** Puts an item in if the first stage has room now. False if it is full, or the pipeline is complete or stopped. */
  readonly post: (item: In) => Effect.Effect<boolean>
  /** Waits, in turn, for room to put an item in. False if the pipeline is complete, or stops meanwhile. */
  readonly send: (item: In) => Effect.Effect<boolean>
  /**
   * Sends a source's items, reading it only as there is room. False if the pipeline stopped taking items first. A
   * failure of the source is raised here, and leaves the pipeline running.
   */
  readonly sendAll: <SE = never, SR = never>(
    source: Source<In, SE, SR>
  ) => Effect.Effect<boolean, AggregateFailure.Of<SE>, SR>
  /** Says that no more items will come, and returns at once. Each stage ends when it has handed on all it has. */
  readonly complete: Effect.Effect<void>
  /**
   * Waits until every stage has ended, and fails with all their failures, each with its stage's `name` and its item.
   * Results must be read from `stream` meanwhile. Interrupting it leaves the pipeline running.
   */
  readonly completion: Effect.Effect<void, E>
  /** The results, ending as `completion` does. Run it once: leaving it early cancels the pipeline. */
  readonly stream: Stream.Stream<Out, E>
  /** Each stage's counts, after those of the stages that feed it. Results for `stream` are a last stage, "output". */
  readonly counts: Effect.Effect<ReadonlyArray<Counts>>
}

/** Begins a blueprint for items of type `A`. Its methods add the stages. */
export const input = <A>(): Stages<A, A> => noStages()

const open = <In, Out, E, R, T extends Token | undefined>(
  blueprint: Blueprint<In, Out, E, R>,
  options: Options<T>,
  origin: Origin
): Effect.Effect<Network<In, Out, E, R, T>, never, R> =>
  Effect.zipRight(
    warnOfUnknownOptions(options, ["onFailure", "token", "buffer", "onDropped"], origin),
    withSpawner((spawner: Spawner<R>) => Effect.succeed(new Network(spawner, blueprint, options, origin)))
  )

const sendAllTo = <In, SE, SR>(entry: Entry<In>, source: Source<In, SE, SR>, origin: Origin) =>
  Effect.uninterruptibleMask((restore) =>
    withSpawner((spawner: Spawner<SR>) => {
      const { loop, isWhole } = entry.feed(spawner, source, origin)
      const ended = awaitOrStop(restore, loop.ended.await, () => loop.cancel())
      return Effect.flatMap(ended, () => conclude(restore, loop.failures, () => Effect.sync(isWhole)))
    })
  )

/** Closes a pipeline, with a warning if its scope ended well and yet items were lost that nobody was told about. */
const closeWithWarning = <In, Out, E, R, T extends Token | undefined>(
  network: Network<In, Out, E, R, T>,
  isTold: boolean,
  origin: Origin
) =>
  Effect.suspend(() => {
    const dropped = (): number => network.stages.reduce((sum, stage) => sum + stage.counts.dropped, 0)
    const wasCut = network.stages.some((stage) => stage.isStopped)
    return Effect.flatMap(network.close(), () => {
      if (wasCut || dropped() === 0 || isTold) return Effect.void
      const place = printable(origin.text ?? "an unknown place")
      return Effect.logWarning(
        `The scope of the pipeline made at ${place} closed, dropping ${counted(dropped(), "item")}: call \`complete\`, then wait for \`completion\` or read \`stream\` to its end`
      )
    })
  })

/**
 * Starts a blueprint's stages, with the caller's services. Closing the scope interrupts those still running and waits
 * for their cleanup; failures that neither `completion` nor `stream` has raised then go to `Unobserved`.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Pipeline } from "taskwright"
 *
 * const saving = Pipeline.input<string>()
 *   .transform((line) => Effect.succeed(line.trim()), { concurrency: 4 })
 *   .batch({ size: 100, maxWait: "1 second" })
 *   .action((rows) => Effect.log(`Saving ${rows.length} rows`))
 *
 * const program = Effect.gen(function* () {
 *   const pipeline = yield* Pipeline.make(saving)
 *   yield* pipeline.sendAll([" a", "b "])
 *   yield* pipeline.complete
 *   yield* pipeline.completion
 * })
 * await Effect.runPromise(Effect.scoped(program))
 * ```
 */
export const make = <In, Out, E, R, T extends Token | undefined = undefined>(
  blueprint: Blueprint<In, Out, E, R>,
  options: Options<T> = {}
): Effect.Effect<Pipeline<In, Out, LoopError<E, T>>, never, R | Scope.Scope> => {
  const origin = new Origin(make)
  const opened = Effect.acquireRelease(open(blueprint, options, origin), (network, exit) =>
    closeWithWarning(network, Exit.isFailure(exit) || options.onDropped !== undefined, origin)
  )
  return Effect.map(opened, (network) => {
    const { entry } = network
    const sendAll = <SE, SR>(source: Source<In, SE, SR>): Effect.Effect<boolean, AggregateFailure.Of<SE>, SR> =>
      sendAllTo(entry, source, new Origin(sendAll))
    return {
      post: (item) => Effect.sync(() => entry.post(item)),
      send: (item) => entry.send(item),
      sendAll,
      complete: Effect.sync(() => entry.complete()),
      completion: network.completion,
      stream: network.stream,
      counts: Effect.sync(() => network.stages.map((stage) => stage.counts))
    }
  })
}

/**
 * A source's items through `stages`, as a Stream. It fails, after its last value, with the failures of the source and
 * of every stage; if the consumer leaves first, the stages are interrupted and those go to `Unobserved`.
 *
 * @example
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { Pipeline } from "taskwright"
 *
 * const words = Pipeline.stream(["one two", "three"], (lines) =>
 *   lines.transformMany((line) => Effect.succeed(line.split(" "))).filter((word) => word.length === 3)
 * )
 * console.log([...(await Effect.runPromise(Stream.runCollect(words)))])
 * ```
 */
export const stream = <A, B, E, R, SE = never, SR = never, T extends Token | undefined = undefined>(
  source: Source<A, SE, SR>,
  stages: Branch<A, B, E, R>,
  options: Options<T> = {}
): Stream.Stream<B, LoopError<E | SE, T>, R | SR> => {
  const origin = new Origin(stream)
  const opened = Effect.suspend(() => open<A, B, E | SE, R | SR, T>(stages(input()), options, origin))
  return streamUsing(
    opened,
    (network) => network.close(),
    (network) => (network.feedFrom(source), network.stream)
  )
}
