import * as Effect from "effect/Effect"
import { identity } from "effect/Function"
import { hasProperty } from "effect/Predicate"
import { describeValue } from "../../../shared/describe.js"
import { nothing } from "../loop/cursor.js"
import { badOption, concurrencyLimit, durationMillis, wholeNumber } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { printable } from "../../../shared/text.js"
import { BatchStage } from "./batch.js"
import { BroadcastStage, RouteStage } from "./fork.js"
import type { Blueprint, Branch, FallibleOptions, Routes, StageOptions, Stages, TransformOptions } from "./model.js"
import { BlueprintTypeId } from "./model.js"
import { type Host, type Input, Outlet, type Setting, type Stage } from "./stage.js"
import { isAsyncIterable, type Operation, WorkStage } from "./work.js"
import { isForeignEffect } from "../../../shared/foreignEffect.js"
import { foreignValue, ownEffect } from "../ownEffect.js"
import { warnOfUnknownOptions } from "../unknownOptions.js"

// What is behind `Stages` and `Routes`. Options are checked when a pipeline is made, where a throw is a defect.

/** A pipeline under construction, which takes stages that fail with `E` and need `R`. */
export interface Assembly<in E, in R> extends Host<R> {
  readonly stages: { readonly length: number }
  /** Lists a stage, after all those that feed it. */
  readonly add: (stage: Stage<unknown, E>) => void
}

type Inputs<A> = ReadonlyArray<Input<A>>

/** Builds stages after `inputs`, and gives their loose ends. */
type Wire<In, Out, E, R> = (assembly: Assembly<E, R>, inputs: Inputs<In>) => Inputs<Out>

/** Builds one stage and its branches. `setting` takes the stage's default capacity. */
type WireStage<A, B, E, R> = (assembly: Assembly<E, R>, setting: (capacity: number) => Setting<A, R>) => Inputs<B>

export const leastDefaultCapacity = 64
const defaultWhenUnbounded = 1024

const roomFor = (atOnce: number): number =>
  atOnce === Infinity ? defaultWhenUnbounded : Math.max(leastDefaultCapacity, 2 * atOnce)

const mustBeFunction = <F>(name: string, value: F): F => {
  if (typeof value !== "function") throw badOption(name, "a function", value)
  return value
}

/** Builds a blueprint's stages after `inputs`, and gives their loose ends. */
export const build = <In, Out, E, R>(
  name: string,
  blueprint: Blueprint<In, Out, E, R>,
  assembly: Assembly<E, R>,
  inputs: Inputs<In>
): Inputs<Out> => {
  if (hasProperty(blueprint, "wire") && BlueprintTypeId in blueprint)
    return (blueprint.wire as Wire<In, Out, E, R>)(assembly, inputs)
  throw badOption(name, "stages, like input.transform(f).action(g)", blueprint)
}

const buildBranch = <A, B, E, R>(
  name: string,
  branch: Branch<A, B, E, R>,
  assembly: Assembly<E, R>,
  outlet: Outlet<A>
) => build(`${name}(input)`, mustBeFunction(name, branch)(noStages()), assembly, [outlet])

/** Lists a stage whose items can fail, and builds its `deadLetter`. */
const addFallible = <A, E1, E2, R2>(
  assembly: Assembly<E2, R2>,
  stage: Stage<A, E1>,
  { deadLetter }: FallibleOptions<A, E1, E2, R2>
): void => {
  // With no `deadLetter`, `E2` defaults to `E1`. With one, the stage keeps only defects.
  assembly.add(stage as Stage<A, E1 & E2>)
  if (deadLetter === undefined) return
  if (buildBranch("deadLetter", deadLetter, assembly, (stage.deadLetters = new Outlet(stage))).length === 0) return
  throw new RangeError("A `deadLetter` has results that go nowhere: end it with an action")
}

const workOptions = ["concurrency", "ordered", "deadLetter"]

/** What each kind of stage takes beyond `StageOptions`. */
const optionsOf = {
  transform: workOptions,
  transformMany: workOptions,
  filter: workOptions,
  action: workOptions,
  batch: ["size", "maxWait"],
  broadcast: [],
  route: ["deadLetter"]
}

const always = (): boolean => true

class RouteList<A, B, E, R> implements Routes<A, B, E, R, never> {
  constructor(readonly routes: ReadonlyArray<{ takes: (item: A) => boolean; branch: Branch<A, B, E, R> }>) {}

  when<Some extends A, B2, E2, R2>(takes: (item: A) => boolean, branch: Branch<Some, B2, E2, R2>) {
    if (this.routes.at(-1)?.takes === always) throw new RangeError("No item can take a route after `otherwise`")
    // The branch gets only the items that `takes` has narrowed.
    const route = { takes: mustBeFunction("when", takes), branch: branch as unknown as Branch<A, B2, E2, R2> }
    return new RouteList<A, B | B2, E | E2, R | R2>([...this.routes, route])
  }

  otherwise<B2, E2, R2>(branch: Branch<A, B2, E2, R2>) {
    return this.when(always, branch)
  }
}

const isRouteList = <A, B, E, R>(list: Routes<A, B, E, R, unknown>): list is RouteList<A, B, E, R> =>
  list instanceof RouteList && list.routes.length > 0

/** A mistake in a blueprint, with the stage it is in. */
class BadStage extends RangeError {
  constructor(mistake: RangeError, name: string, origin: Origin) {
    const place = origin.text === undefined ? "" : ` at ${printable(origin.text)}`
    super(`${mistake.message}, in stage ${describeValue(name)}${place}`)
  }
}

type Test<A, E, R> = (item: A, index: number) => boolean | Effect.Effect<boolean, E, R>

const filtering =
  <A, E, R>(passes: Test<A, E, R>): Operation<A, A, E, R> =>
  (item, index) => {
    const verdict = passes(item, index)
    if (typeof verdict === "boolean") return Effect.succeed(verdict ? item : nothing)
    if (Effect.isEffect(verdict)) return Effect.map(verdict, (isKept) => (isKept ? item : nothing))
    if (isForeignEffect(verdict)) throw foreignValue("effect")
    // A promise is truthy, and would let everything through.
    if ((verdict as unknown) instanceof Promise)
      throw new TypeError("A filter's test gave a promise: wrap it in Task.fromPromise")
    return Effect.succeed(verdict ? item : nothing)
  }

const discarding =
  <A, E, R>(f: (item: A, index: number) => Effect.Effect<unknown, E, R>): Operation<A, never, E, R> =>
  (item, index) =>
    Effect.as(ownEffect(f(item, index)), nothing)

const variance = { _In: identity, _Out: identity<never>, _E: identity<never>, _R: identity<never> }

/** The blueprint with no stages. */
export const noStages = <A>(): Stages<A, A> => stagesOf((_, inputs) => inputs)

const stagesOf = <In, Out, E, R>(wire: Wire<In, Out, E, R>): Stages<In, Out, E, R> => {
  const add = <B, E2 = never, R2 = never>(
    kind: keyof typeof optionsOf,
    options: StageOptions,
    wireStage: WireStage<Out, B, E2, R2>
  ): Stages<In, B, E | E2, R | R2> => {
    const origin = new Origin(stages[kind])
    return stagesOf<In, B, E | E2, R | R2>((host, upstream) => {
      const inputs = wire(host, upstream)
      const name = options.name ?? `${kind} ${host.stages.length + 1}`
      if (inputs.length === 0) throw new RangeError(`No item can reach stage "${name}": all before it end in an action`)
      const warning = warnOfUnknownOptions(options, ["name", "capacity", ...optionsOf[kind]], origin)
      if (warning !== Effect.void) host.spawner.spawn(warning)
      try {
        return wireStage(host, (defaultCapacity) => {
          const capacity = wholeNumber("capacity", options.capacity ?? defaultCapacity, 1)
          return { host, inputs, name, capacity, origin }
        })
      } catch (error) {
        throw error instanceof RangeError && !(error instanceof BadStage) ? new BadStage(error, name, origin) : error
      }
    })
  }

  const addWork = <B, E1, R1, E2, R2>(
    kind: "transform" | "transformMany" | "filter" | "action",
    f: unknown,
    options: TransformOptions<Out, E1, E2, R2> = {},
    run: Operation<Out, B, E1, R1>
  ) =>
    add<B, E2, R1 | R2>(kind, options, (assembly, setting) => {
      mustBeFunction("f", f)
      const concurrency = concurrencyLimit(options.concurrency ?? 1)
      const isOrdered = kind !== "action" && (options.ordered ?? true)
      const stage = new WorkStage<Out, B, E1, R1>(setting(roomFor(concurrency)), run, concurrency, isOrdered)
      addFallible<Out, E1, E2, R2>(assembly, stage, options)
      return kind === "action" ? [] : [stage.outlet]
    })

  const broadcast = <B, E1, R1>(branches: ReadonlyArray<Branch<Out, B, E1, R1>>, options: StageOptions = {}) =>
    add<B, E1, R1>("broadcast", options, (assembly, setting) => {
      if (!Array.isArray(branches as unknown) || branches.length === 0)
        throw badOption("branches", "an array of one or more", branches)
      const stage = new BroadcastStage(setting(leastDefaultCapacity), branches.length)
      assembly.add(stage)
      return stage.outlets.flatMap((outlet, position) => buildBranch("branch", branches[position]!, assembly, outlet))
    })

  const stages: Stages<In, Out, E, R> & { readonly wire: typeof wire } = {
    [BlueprintTypeId]: variance,
    wire,
    transform: (f, options) => addWork("transform", f, options, (item, index) => f(item, index)),
    transformMany: (f, options) =>
      addWork("transformMany", f, options, (item, index, spread) => {
        const values = f(item, index)
        if (isAsyncIterable(values)) return spread(values, item, index)
        return Effect.flatMap(ownEffect(values), (all) => spread(all, item, index))
      }),
    filter: <E1, R1, E2, R2>(f: Test<Out, E1, R1>, options?: TransformOptions<Out, E1, E2, R2>) =>
      addWork("filter", f, options, filtering(f)),
    action: (f, options) => addWork("action", f, options, discarding(f)),
    batch: (options = {}) =>
      add("batch", options, (assembly, settingFor) => {
        if (options.size === undefined && options.maxWait === undefined) {
          throw badOption("batch", "given a `size`, a `maxWait` or both", options)
        }
        const maxWait = durationMillis("maxWait", options.maxWait ?? Infinity)
        const wanted = options.size === undefined ? undefined : wholeNumber("size", options.size, 1)
        const setting = settingFor(roomFor(wanted ?? defaultWhenUnbounded))
        const size = wanted ?? options.capacity ?? defaultWhenUnbounded
        if (setting.capacity < size) throw badOption("capacity", `at least the batch's size, ${size}`, setting.capacity)
        const stage = new BatchStage(setting, size, maxWait)
        assembly.add(stage)
        return [stage.outlet]
      }),
    // Its declared type takes the same unions from a tuple of unlike branches.
    broadcast: broadcast as unknown as Stages<In, Out, E, R>["broadcast"],
    route: <B, E1, R1, Left, E2, R2>(
      describe: (routes: Routes<Out>) => Routes<Out, B, E1, R1, Left>,
      options: FallibleOptions<Out, Left, E2, R2> = {}
    ) =>
      add<B, E1 | E2, R1 | R2>("route", options, (assembly, setting) => {
        const list = mustBeFunction("routes", describe)(new RouteList<Out, never, never, never>([]))
        if (!isRouteList(list)) throw badOption("routes", "a function like (routes) => routes.when(test, branch)", list)
        const stage = new RouteStage(
          setting(leastDefaultCapacity),
          list.routes.map(({ takes }) => takes)
        )
        // `Left` is `Unrouted`, unless an `otherwise` takes every item.
        addFallible<Out, Left, E2, R2>(assembly, stage as Stage<Out> as Stage<Out, Left>, options)
        return list.routes.flatMap(({ branch }, at) => buildBranch("branch", branch, assembly, stage.outlets[at]!))
      })
  }
  return stages
}
