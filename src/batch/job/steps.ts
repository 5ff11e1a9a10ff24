import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import { identity } from "effect/Function"
import { hasProperty, isPromiseLike } from "effect/Predicate"
import { AsyncLocalStorage } from "node:async_hooks"
import { hash } from "node:crypto"
import { AggregateFailure } from "../../core/AggregateFailure.js"
import { errorOf, leavesOf, retryDelay, type Site } from "../../core/kernel.js"
import * as Policy from "../../core/Policy.js"
import { describeValue } from "../../shared/describe.js"
import { badOption, wholeNumber } from "../../shared/options.js"
import { readable } from "../../shared/thrown.js"
import { Abortable, call, type CallSite, type JobEffect } from "./call.js"
import type { StepContext, StepOptions } from "./context.js"
import { type ErrorData, refusal, toErrorData } from "./errorData.js"
import { encoded, toStored } from "./result.js"
import { isRetryable, withEarlier } from "./retries.js"
import { decoderOf, describeIssues, encoderOf, isEffectSchema, isSchema } from "./schema.js"
import type { AnySchema } from "./schemaTypes.js"
import type { Reporter, SavedStep, WorkItem } from "./work.js"

type Body = JobEffect | ((context: StepContext) => unknown)
type Options = StepOptions<AnySchema | undefined>

interface Try {
  readonly context: Abortable
  readonly call: () => unknown
}

const longestName = 200

// The step whose body is running, in async code and in an Effect: redoing an inner step takes redoing that one too.
const enclosingInAsync = new AsyncLocalStorage<{ readonly steps: Steps; readonly name: string }>()
const enclosingInEffect = FiberRef.unsafeMake<string | undefined>(undefined)

const asError = (data: ErrorData): Error => Object.assign(new Error(data.message), data)

/** A remembered step's body is not called, so nothing tells whether its caller will await it or yield it. */
class LazyStep extends Effectable.Class<unknown, unknown> {
  private promise: Promise<unknown> | undefined

  constructor(
    private readonly effect: JobEffect,
    private readonly start: (effect: JobEffect) => Promise<unknown>
  ) {
    super()
  }

  commit(): JobEffect {
    return this.effect
  }

  readonly then: Promise<unknown>["then"] = (onValue, onError) =>
    (this.promise ??= this.start(this.effect)).then(onValue, onError)
  readonly catch: Promise<unknown>["catch"] = (onError) => this.then(undefined, onError)
  readonly finally: Promise<unknown>["finally"] = (onEnd) => this.then().finally(onEnd)
}

/** Calls a step's body ahead of the fiber that will wait for it. */
const callEagerly = (body: () => unknown): unknown => {
  try {
    const returned = body()
    if (Effect.isEffect(returned) || !isPromiseLike(returned)) return returned
    const promise = Promise.resolve(returned)
    promise.catch(() => {})
    return promise
  } catch (error) {
    return Effect.fail(readable(error))
  }
}

const checkStep = (name: string, body: Body, { schema, retries = 0 }: Options): void => {
  if (typeof name !== "string" || name === "" || name.length > longestName) {
    throw badOption("a step's name", `a text of 1 to ${longestName} characters`, name)
  }
  if (typeof body !== "function" && !Effect.isEffect(body)) {
    throw badOption("a step's body", "a function or an Effect, since a promise has already begun", body)
  }
  if (schema !== undefined && !isSchema(schema)) throw badOption("schema", "an Effect or Standard Schema", schema)
  wholeNumber("retries", retries, 0)
}

/** The steps of one attempt at one item. */
export class Steps {
  private readonly saved: Map<string, SavedStep>
  private readonly used = new Set<string>()
  /** The steps that async code has begun. */
  private readonly running = new Set<Fiber.RuntimeFiber<unknown, unknown>>()
  /** By what they threw: the step's name, and its error with those of earlier tries. */
  private readonly failures = new Map<unknown, { readonly step: string; readonly earlier: ErrorData["earlier"] }>()
  private ended: number
  private isOver = false

  constructor(
    private readonly site: CallSite,
    private readonly place: Site,
    private readonly item: WorkItem,
    private readonly context: Abortable,
    private readonly reporter: Reporter
  ) {
    this.saved = new Map(item.steps?.map((step) => [step.name, step]))
    this.ended = item.steps?.reduce((most, step) => Math.max(most, step.ended), 0) ?? 0
    context.signal.addEventListener("abort", () => this.running.forEach((fiber) => site.spawner.interrupt(fiber)))
  }

  /** The `step` of the item's context. */
  step(name: string, body: Body, options: Options = {}): unknown {
    this.context.signal.throwIfAborted()
    if (this.isOver) throw new Error(`the step ${describeValue(name)} began after its item had ended. Await it.`)
    try {
      checkStep(name, body, options)
      if (this.used.has(name)) throw badOption("a step's name", "used once in an attempt", name)
    } catch (error) {
      throw Object.assign(error as Error, { retryable: false })
    }
    this.used.add(name)
    const start = (effect: JobEffect): Promise<unknown> => this.toPromise(effect)
    const replay = Effect.suspend(() => this.load(name, options))
    if (this.saved.has(name)) return new LazyStep(replay, start)

    const key = hash("sha256", JSON.stringify([this.item.key, name])).slice(0, 32)
    const begin = (): Try => {
      const context = Object.assign(new Abortable(), { key })
      const call = (): unknown =>
        Effect.isEffect(body) ? body : enclosingInAsync.run({ steps: this, name }, body, context)
      return { context, call }
    }
    // The first try begins now, as async code expects. That also tells an Effect from a promise.
    const outer = enclosingInAsync.getStore()
    const beginning = { name, began: this.ended, within: outer?.steps === this ? outer.name : undefined }
    const startedAt = performance.now()
    const { context, call: callFirst } = begin()
    const returned = callEagerly(callFirst)
    let first: Try | undefined = { context, call: () => returned }
    const tryOnce = Effect.suspend(() => {
      const { context, call: body } = first ?? begin()
      first = undefined
      return call({ ...this.site, provide: identity as CallSite["provide"] }, this.place, context, body)
    })
    const tries = this.withLimits(name, Effect.locally(tryOnce, enclosingInEffect, name), options)
    if (!Effect.isEffect(returned)) return start(this.save(beginning, startedAt, tries, options))
    const run = FiberRef.getWith(enclosingInEffect, (within = beginning.within) =>
      this.saved.has(name) ? replay : this.save({ name, began: this.ended, within }, performance.now(), tries, options)
    )
    return new LazyStep(run, start)
  }

  /** Waits for the steps that still run, such as those beside one that failed: a retry would pay for them again. */
  endWith<A>(result: JobEffect<A>): JobEffect<A> {
    const allEnded = Effect.whileLoop({
      while: () => !(this.isOver = this.running.size === 0),
      body: () => Fiber.awaitAll([...this.running]),
      step: () => {}
    })
    return Effect.zipRight(
      Effect.onInterrupt(allEnded, () => Effect.sync(() => Abortable.abort(this.context))),
      result
    )
  }

  /** The attempt's error, naming the step that raised it or its cause. */
  describe(cause: Cause.Cause<unknown>, error: ErrorData): ErrorData {
    let thrown = errorOf(leavesOf(cause)[0]!)
    if (AggregateFailure.is(thrown)) thrown = [...thrown.defects, ...thrown.failures][0]?.error
    for (let depth = 0; depth < 4 && !this.failures.has(thrown) && hasProperty(thrown, "cause"); depth++) {
      thrown = thrown.cause
    }
    const { step, earlier } = this.failures.get(thrown) ?? {}
    return step === undefined ? error : { ...error, step, ...(earlier && { earlier }) }
  }

  private withLimits(name: string, tryOnce: JobEffect, { retries = 0, timeout, schema }: Options): JobEffect<string> {
    const timed = timeout === undefined ? tryOnce : Policy.timeout(tryOnce, timeout)
    // A Standard Schema cannot encode, so it is given the value as it comes back.
    const encode = isEffectSchema(schema) ? encoderOf(schema as AnySchema) : undefined
    const stored = Effect.flatMap(timed, (value) =>
      Effect.mapError(Effect.flatMap(encoded(value, encode), toStored), asError)
    )
    const attempt = (tries: number, previous?: ErrorData): JobEffect<string> =>
      Effect.catchAllCause(stored, (cause) => {
        const [leaf] = leavesOf(cause)
        if (leaf === undefined) return Effect.failCause(cause)
        const own = toErrorData(errorOf(leaf), Cause.isDie(cause))
        const error = previous === undefined ? own : withEarlier(own, previous)
        if (tries <= retries && isRetryable(error)) {
          return Effect.zipRight(Effect.flatMap(retryDelay(error, tries), Effect.sleep), attempt(tries + 1, error))
        }
        // An inner step has named itself already.
        if (!this.failures.has(errorOf(leaf))) this.failures.set(errorOf(leaf), { step: name, earlier: error.earlier })
        return Effect.failCause(cause)
      })
    return attempt(1)
  }

  private save(
    about: Pick<SavedStep, "name" | "began" | "within">,
    startedAt: number,
    tries: JobEffect<string>,
    options: Options
  ): JobEffect {
    const checked = Effect.flatMap(tries, (json) =>
      Effect.map(this.decode(about.name, json, options, ""), (value) => ({ json, value }))
    )
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(restore(checked), ({ json, value }) => {
        const step = { ...about, json, ended: ++this.ended, millis: performance.now() - startedAt }
        return Effect.map(this.reporter.saveStep(step), () => {
          this.saved.set(step.name, step)
          return value
        })
      })
    )
  }

  private load(name: string, options: Options): JobEffect {
    return this.decode(
      name,
      this.saved.get(name)!.json,
      options,
      `. Run it again with --redo-step ${describeValue(name)}`
    )
  }

  private decode(name: string, json: string, { schema }: Options, advice: string): JobEffect {
    if (schema === undefined) return Effect.succeed(JSON.parse(json))
    return Effect.mapError(decoderOf(schema)(JSON.parse(json)), (issues) => {
      const message = `the result fails its schema: ${describeIssues(issues)}${advice}`
      return asError(refusal("InvalidResult", message, { issues, step: name }))
    })
  }

  private toPromise(effect: JobEffect): Promise<unknown> {
    const promise = new Promise((resolve, reject) => {
      const fiber = this.site.spawner.run(this.site.provide(effect), (exit) => {
        this.running.delete(fiber)
        if (Exit.isSuccess(exit)) return resolve(exit.value)
        const [leaf] = leavesOf(exit.cause)
        if (leaf !== undefined) return reject(errorOf(leaf))
        // The job's code is told, but need not be listening any more.
        promise.catch(() => {})
        Abortable.abort(this.context)
        reject(this.context.signal.reason)
      })
      this.running.add(fiber)
    })
    return promise
  }
}
