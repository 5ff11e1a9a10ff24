import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import { describeValue } from "../../../shared/describe.js"
import { nothing } from "../loop/cursor.js"
import { badOption, concurrencyLimit, durationMillis, wholeNumber } from "../../../shared/options.js"
import { Origin } from "../../../shared/origin.js"
import { printable } from "../../../shared/text.js"
import { BatchStage } from "./batch.js"
import { BroadcastStage, RouteStage } from "./fork.js"
import { type BatchOptions, BlueprintTypeId, type StageOptions, type TransformOptions } from "./model.js"
import { type Host, type Input, Outlet, type Setting, type Stage } from "./stage.js"
import { isAsyncIterable, type Operation, WorkStage } from "./work.js"
import { isForeignEffect } from "../../../shared/foreignEffect.js"
import { foreignValue, ownEffect } from "../ownEffect.js"
import { warnOfUnknownOptions } from "../unknownOptions.js"

// The untyped side of `Stages` and `Routes`. Options are checked when a pipeline is made, where a throw is a defect.

/** A pipeline under construction. Each stage is listed after all those that feed it. */
export interface Assembly extends Host {
  readonly stages: Array<Stage>
}

type Inputs = ReadonlyArray<Input>
type Options = TransformOptions<unknown, unknown, unknown, unknown>
type Branch = (input: Chain) => unknown
type Body = (item: unknown, index: number) => unknown
type Test = (item: unknown) => boolean
/** Makes a stage from a setting with the given default capacity, and lists it. */
type Place = <S extends Stage>(defaultCapacity: number, make: (setting: Setting) => S) => S

export const leastDefaultCapacity = 64
const defaultWhenUnbounded = 1024

const roomFor = (atOnce: number): number =>
  atOnce === Infinity ? defaultWhenUnbounded : Math.max(leastDefaultCapacity, 2 * atOnce)

const mustBeFunction = <F>(name: string, value: F): F => {
  if (typeof value !== "function") throw badOption(name, "a function", value)
  return value
}

/** Builds a blueprint's stages after `inputs`, and gives their loose ends. */
export const build = (name: string, blueprint: unknown, assembly: Assembly, inputs: Inputs): Inputs => {
  if (hasProperty(blueprint, BlueprintTypeId)) return (blueprint as Chain).wire(assembly, inputs)
  throw badOption(name, "stages, like input.transform(f).action(g)", blueprint)
}

const buildBranch = (name: string, branch: Branch, assembly: Assembly, outlet: Outlet): Inputs =>
  build(`${name}(input)`, mustBeFunction(name, branch)(Chain.empty), assembly, [outlet])

const buildDeadLetter = (stage: Stage, { deadLetter }: Options, assembly: Assembly): void => {
  if (deadLetter === undefined) return
  stage.deadLetters = new Outlet(stage)
  if (buildBranch("deadLetter", deadLetter as unknown as Branch, assembly, stage.deadLetters).length === 0) return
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

const always: Test = () => true

class RouteList {
  constructor(readonly routes: ReadonlyArray<{ readonly takes: Test; readonly branch: Branch }>) {}

  when(takes: Test, branch: Branch): RouteList {
    if (this.routes.at(-1)?.takes === always) throw new RangeError("No item can take a route after `otherwise`")
    return new RouteList([...this.routes, { takes: mustBeFunction("when", takes), branch }])
  }

  otherwise(branch: Branch): RouteList {
    return this.when(always, branch)
  }
}

/** A mistake in a blueprint, with the stage it is in. */
class BadStage extends RangeError {
  constructor(mistake: RangeError, name: string, origin: Origin) {
    const place = origin.text === undefined ? "" : ` at ${printable(origin.text)}`
    super(`${mistake.message}, in stage ${describeValue(name)}${place}`)
  }
}

const filtering =
  (passes: Body): Operation["run"] =>
  (item, index) => {
    const verdict = passes(item, index)
    if (Effect.isEffect(verdict)) return Effect.map(verdict, (isKept) => (isKept ? item : nothing))
    if (isForeignEffect(verdict)) throw foreignValue("effect")
    // A promise is truthy, and would let everything through.
    if (verdict instanceof Promise) throw new TypeError("A filter's test gave a promise: wrap it in Task.fromPromise")
    return Effect.succeed(verdict ? item : nothing)
  }

export class Chain {
  static readonly empty: Chain = new Chain((_, inputs) => inputs)
  readonly [BlueprintTypeId] = BlueprintTypeId

  private constructor(readonly wire: (assembly: Assembly, inputs: Inputs) => Inputs) {}

  transform(f: Operation["run"], options: Options = {}): Chain {
    return this.addWork("transform", f, options, f)
  }

  transformMany(f: Operation["run"], options: Options = {}): Chain {
    return this.addWork("transformMany", f, options, (item, index) => {
      const values = f(item, index)
      return isAsyncIterable(values as unknown) ? Effect.succeed(values) : ownEffect(values)
    })
  }

  filter(f: Body, options: Options = {}): Chain {
    return this.addWork("filter", f, options, filtering(f))
  }

  action(f: Operation["run"], options: Options = {}): Chain {
    return this.addWork("action", f, { ...options, ordered: false }, (item, index) =>
      Effect.as(ownEffect(f(item, index)), nothing)
    )
  }

  batch(options: BatchOptions = {}): Chain {
    return this.add("batch", options, (place) => {
      if (options.size === undefined && options.maxWait === undefined) {
        throw badOption("batch", "given a `size`, a `maxWait` or both", options)
      }
      const maxWait = durationMillis("maxWait", options.maxWait ?? Infinity)
      const wanted = options.size === undefined ? undefined : wholeNumber("size", options.size, 1)
      const stage = place(roomFor(wanted ?? defaultWhenUnbounded), (setting) => {
        const size = wanted ?? options.capacity ?? defaultWhenUnbounded
        if (setting.capacity < size) throw badOption("capacity", `at least the batch's size, ${size}`, setting.capacity)
        return new BatchStage(setting, size, maxWait)
      })
      return [stage.outlet]
    })
  }

  broadcast(branches: ReadonlyArray<Branch>, options: StageOptions = {}): Chain {
    return this.add("broadcast", options, (place, assembly) => {
      if (!Array.isArray(branches) || branches.length === 0)
        throw badOption("branches", "an array of one or more", branches)
      const { outlets } = place(leastDefaultCapacity, (setting) => new BroadcastStage(setting, branches.length))
      return outlets.flatMap((outlet, position) => buildBranch("branch", branches[position]!, assembly, outlet))
    })
  }

  route(describe: (routes: RouteList) => unknown, options: Options = {}): Chain {
    return this.add("route", options, (place, assembly) => {
      const list = mustBeFunction("routes", describe)(new RouteList([]))
      if (!(list instanceof RouteList) || list.routes.length === 0) {
        throw badOption("routes", "a function like (routes) => routes.when(test, branch)", list)
      }
      const tests = list.routes.map((route) => route.takes)
      const stage = place(leastDefaultCapacity, (setting) => new RouteStage(setting, tests))
      buildDeadLetter(stage, options, assembly)
      return list.routes.flatMap(({ branch }, position) =>
        buildBranch("branch", branch, assembly, stage.outlets[position]!)
      )
    })
  }

  private addWork(
    kind: "transform" | "transformMany" | "filter" | "action",
    f: Body,
    options: Options,
    run: Operation["run"]
  ): Chain {
    return this.add(kind, options, (place, assembly) => {
      mustBeFunction("f", f)
      const concurrency = concurrencyLimit(options.concurrency ?? 1)
      const operation = { run, concurrency, ordered: options.ordered ?? true, isMany: kind === "transformMany" }
      const stage = place(roomFor(concurrency), (setting) => new WorkStage(setting, operation))
      buildDeadLetter(stage, options, assembly)
      return kind === "action" ? [] : [stage.outlet]
    })
  }

  private add(
    kind: keyof typeof optionsOf,
    options: StageOptions,
    wire: (place: Place, assembly: Assembly) => Inputs
  ): Chain {
    const origin = new Origin(this[kind])
    return new Chain((assembly, upstream) => {
      const inputs = this.wire(assembly, upstream)
      const name = options.name ?? `${kind} ${assembly.stages.length + 1}`
      if (inputs.length === 0) throw new RangeError(`No item can reach stage "${name}": all before it end in an action`)
      const warning = warnOfUnknownOptions(options, ["name", "capacity", ...optionsOf[kind]], origin)
      if (warning !== Effect.void) assembly.spawner.spawn(warning)
      const place: Place = (defaultCapacity, make) => {
        const capacity = wholeNumber("capacity", options.capacity ?? defaultCapacity, 1)
        const stage = make({ host: assembly, inputs, name, capacity, origin })
        assembly.stages.push(stage)
        return stage
      }
      try {
        return wire(place, assembly)
      } catch (error) {
        throw error instanceof RangeError && !(error instanceof BadStage) ? new BadStage(error, name, origin) : error
      }
    })
  }
}
