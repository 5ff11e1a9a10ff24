import * as Effect from "effect/Effect"
import { Alarm } from "../alarm.js"
import type { Host } from "./stage.js"

const patienceMillis = 5000

/** Logs a warning 5 s from now, unless the function it returns is called first. */
export const remind = (host: Host, warning: () => string): (() => void) => {
  const alarm = new Alarm(host.spawner, host.clock, () => host.spawner.spawn(Effect.logWarning(warning())))
  alarm.set(alarm.now() + patienceMillis)
  return () => alarm.set(Infinity)
}
