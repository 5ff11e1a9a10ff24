import { describeValue } from "../../../core/internal/describe.js"
import { Misuse } from "../board.js"
import { isEffect, isObject, pack } from "../pack.js"
import type { Raised, Step } from "../protocol.js"
import type { Host } from "./host.js"
import { type Item, ItemContext } from "./item.js"

/** Takes one value. It gives a promise only if it had to wait, so synchronous steps cost no turn of the event loop. */
export type Sink = (value: unknown, item: Item) => Promise<void> | void

/** Carries an Effect's failure through the steps, apart from anything that plain code throws. */
class EffectFailed {
  constructor(readonly raised: ReadonlyArray<Raised>) {}
}

/** What `item` raised by throwing `error`. */
export const raisedBy = (error: unknown, item: Item): ReadonlyArray<Raised> => {
  if (error instanceof EffectFailed) return error.raised
  return item.isAbort(error) ? [] : [{ kind: error instanceof Misuse ? "defect" : "thrown", value: pack(error) }]
}

const isPending = (result: unknown): boolean =>
  (isObject(result) && typeof result.then === "function") || isEffect(result)

let effects: typeof import("./runEffect.js") | undefined

/** The value of a promise, an Effect, or a promise of an Effect. */
export const awaitResult = async (pending: unknown, item: Item, host: Host): Promise<unknown> => {
  const result = await pending
  if (!isEffect(result)) return result
  effects ??= await import("./runEffect.js")
  const outcome = await effects.runEffect(result, item, host)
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

/** Joins steps into one sink. Their values end in `last`, or in `fold.accumulator` after a step that folds. */
export const fuse = (steps: ReadonlyArray<Step>, host: Host, last: Sink, fold: { accumulator: unknown }): Sink =>
  steps.reduceRight((next: Sink, { kind, name, data }): Sink => {
    const apply = host.functions.get(name)!
    const pass = (result: unknown, value: unknown, item: Item): Promise<void> | void => {
      if (kind === "map") return next(result, item)
      if (kind === "filter") return result ? next(value, item) : undefined
      if (kind === "fold") return void (fold.accumulator = result)
      return spread(name, result, item, (part) => {
        const resume = (): void => void (item.step = name)
        const waiting = next(part, item)
        return waiting === undefined ? resume() : waiting.then(resume)
      })
    }
    return (value, item) => {
      item.step = name
      const context = new ItemContext(item, data)
      const result = kind === "fold" ? apply(fold.accumulator, value, context) : apply(value, context)
      if (!isPending(result)) return pass(result, value, item)
      return awaitResult(result, item, host).then((settled) => pass(settled, value, item))
    }
  }, last)
