import { Clock, Effect } from "effect"
import { Limiter } from "taskwright"
import { turn } from "./effects.js"

/** A limiter, a way to start calls that last `millis`, and the time at which each began. */
export const setUp = (options) =>
  Effect.map(Limiter.make(options), (limiter) => {
    const began = {}
    const note = (name) => Effect.map(Clock.currentTimeMillis, (now) => void (began[name] = now))
    const call = (name, millis = 0, runOptions = {}) =>
      Effect.tap(Effect.fork(limiter.run(Effect.zipRight(note(name), Effect.sleep(millis)), runOptions)), turn)
    return { limiter, began, note, call }
  })

export const perSecond = (limit) => ({ limit, per: "1 second" })
