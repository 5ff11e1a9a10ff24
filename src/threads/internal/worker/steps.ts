import { describeValue } from "../../../shared/describe.js"
import { isForeignEffect } from "../../../shared/foreignEffect.js"
import { isObject, readable } from "../../../shared/thrown.js"
import { Misuse } from "../loopState.js"
import { isEffect, pack } from "../pack.js"
import type { Raised, Step } from "../protocol.js"
import { type Host, type Item, ItemContext } from "./item.js"

/** Takes one value. It gives a promise only if it had to wait, so synchronous steps cost no turn of the event loop. */
type Sink = (value: unknown, item: Item) => Promise<void> | void

/** Carries an Effect's failure through the steps, apart from anything that plain code throws. */
class EffectFailed {
  constructor(readonly raised: ReadonlyArray<Raised>) {}
}

/** What `item` raised by throwing this. */
export const raisedBy = (thrown: unknown, item: Item): ReadonlyArray<Raised> => {
  const error = readable(thrown)
  if (error instanceof EffectFailed) return error.raised
  return item.isAbort(error) ? [] : [{ kind: error instanceof Misuse ? "defect" : "thrown", value: pack(error) }]
}

const isPending = (result: unknown): boolean =>
  (isObject(result) && typeof result.then === "function") || isEffect(result) || isForeignEffect(result)

let runner: typeof import("./runEffect.js").runEffect | undefined

/** The value of a promise, an Effect, or a promise of an Effect. */
export const awaitResult = async (pending: unknown, item: Item, host: Host): Promise<unknown> => {
  const result = await pending
  if (isForeignEffect(result))
    throw new Misuse(
      `"${item.step}" returned an Effect of version 4. Return Effect.runPromise(effect, { signal: context.signal })`
    )
  if (!isEffect(result)) return result
  if (runner === undefined) {
    const { runEffect } = await import("./runEffect.js")
    runner = runEffect
  }
  const outcome = await runner(result, item, host)
  if ("raised" in outcome) throw new EffectFailed(outcome.raised)
  return outcome.value
}

const feedRest = async (rest: Iterator<unknown> | AsyncIterator<unknown>, feed: (value: unknown) => unknown) => {
  // Through `for await`, which closes the iterator if a later step fails.
  const iterable = { [Symbol.asyncIterator]: () => rest as AsyncIterator<unknown> }
  for await (const value of iterable) await feed(value)
}

const spread = (name: string, result: unknown, item: Item, next: Sink): Promise<void> | void => {
  const feed = (value: unknown): Promise<void> | void => next(value, item)
  if (Array.isArray(result)) {
    for (let position = 0; position < result.length; position++) {
      const waiting = feed(result[position])
      if (waiting !== undefined) return waiting.then(() => feedRest(result.slice(position + 1).values(), feed))
    }
    return
  }
  const many = Object(result) as Partial<Iterable<unknown> & AsyncIterable<unknown>>
  const iterator = many[Symbol.asyncIterator]?.() ?? many[Symbol.iterator]?.()
  if (iterator !== undefined) return feedRest(iterator, feed)
  throw new Misuse(`flatMap needs an iterable from "${name}", got ${describeValue(result)}`)
}

type Pass = (result: unknown, item: Item, value: unknown) => Promise<void> | void

/** What a step does with its function's result. It is chosen once for a chunk, since items may take nanoseconds. */
const passOf = ({ kind, name }: Step, next: Sink, fold: { accumulator: unknown }): Pass => {
  switch (kind) {
    case "map":
      return next
    case "filter":
      return (result, item, value) => (result ? next(value, item) : undefined)
    case "fold":
      return (result) => void (fold.accumulator = result)
    case "flatMap":
      return (result, item) =>
        spread(name, result, item, (part) => {
          const resume = (): void => void (item.step = name)
          const waiting = next(part, item)
          return waiting === undefined ? resume() : waiting.then(resume)
        })
  }
}

/** Joins steps into one sink. Their values end in `last`, or in `fold.accumulator` after a step that folds. */
export const fuse = (steps: ReadonlyArray<Step>, host: Host, last: Sink, fold: { accumulator: unknown }): Sink =>
  steps.reduceRight((next: Sink, step): Sink => {
    const { name, data } = step
    const apply = host.functions.get(name)!
    const folds = step.kind === "fold"
    const pass = passOf(step, next, fold)
    // Apart, because a closure inside the sink would cost every item an allocation.
    const passLater: Pass = async (pending, item, value) => pass(await awaitResult(pending, item, host), item, value)
    return (value, item) => {
      item.step = name
      const context = new ItemContext(item, data)
      const result = folds ? apply(fold.accumulator, value, context) : apply(value, context)
      return isPending(result) ? passLater(result, item, value) : pass(result, item, value)
    }
  }, last)
