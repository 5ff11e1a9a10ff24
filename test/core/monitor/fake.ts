import { Data, Effect, Queue, Schema, Stream } from "effect"
import * as Monitor from "taskwright/Monitor"
import { turn } from "../../support/effects.js"

class Fault extends Data.TaggedError("Fault") {}
export const fault = (message) => new Fault({ message })

/** A device whose reads block until the test sends something. `hooks.open` and `hooks.close` get the call's number. */
export const makeDevice = (hooks = {}) =>
  Effect.map(Queue.unbounded(), (inbox) => {
    const log = []
    const calls = { open: 0, close: 0 }
    const call = (name, port) =>
      Effect.suspend(() => {
        log.push(`${name} ${port}`)
        calls[name]++
        return hooks[name]?.(calls[name]) ?? Effect.void
      })
    const reader = Monitor.polled({
      name: "meter",
      config: Schema.Struct({ port: Schema.optionalWith(Schema.String, { default: () => "a" }) }),
      interval: 0,
      open: ({ port }) => Effect.as(call("open", port), port),
      read: () => Effect.flatten(inbox).pipe(Effect.onInterrupt(() => Effect.sync(() => log.push("read interrupted")))),
      close: (port) => call("close", port)
    })
    const step = (effect) => Effect.zipRight(inbox.offer(effect), turn)
    return { reader, log, calls, step, send: (value) => step(Effect.succeed(value)), fail: (m) => step(fault(m)) }
  })

/** A pushed reader of fixed values. */
export const replay = (values) => Monitor.pushed({ name: "replay", read: () => Stream.fromIterable(values) })

/** Collects a Stream in the background into the array it returns. */
export const record = (stream) =>
  Effect.gen(function* () {
    const seen = []
    yield* Effect.forkScoped(Stream.runForEach(stream, (item) => Effect.sync(() => seen.push(item))))
    yield* turn
    return seen
  })

export const valuesOf = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all].map(({ value }) => value))
export const messagesOf = (aggregate) => aggregate.errors.map((error) => error.message)
