import { FastCheck } from "effect"

const { array, boolean, constant, constantFrom, integer, letrec, oneof, record } = FastCheck
const millis = integer({ min: 0, max: 4 })
const node = (kind, fields) => record({ kind: constant(kind), ...fields })

/** Random trees of everything that starts, limits, shares or cuts short work. */
export const { program } = letrec((tie) => {
  const body = tie("program")
  const bodies = array(body, { minLength: 1, maxLength: 3 })
  const leaf = node("leaf", {
    millis,
    ending: constantFrom("succeed", "succeed", "succeed", "fail", "fail", "fail", "die", "failInCleanup", "interrupt"),
    isStubborn: boolean(),
    // Long enough to make a loop yield to the event loop.
    busyMillis: constantFrom(0, 0, 9),
    cleanupMillis: constantFrom(0, 0, 2)
  })
  const child = record({
    body,
    use: constantFrom("forget", "join", "outcome", "background", "cancel", "lazy", "continue", "whenAll", "harvest"),
    when: constantFrom("always", "succeeded", "failed", "notCancelled"),
    millis
  })
  const group = node("group", {
    children: array(child, { maxLength: 3 }),
    body,
    onFailure: constantFrom("continue", "cancel"),
    hasScopeInside: boolean()
  })
  const loop = node("loop", {
    bodies,
    form: constantFrom("map", "settle"),
    concurrency: integer({ min: 1, max: 3 }),
    batching: constantFrom(false, false, true),
    onFailure: constantFrom("drain", "cancel", "continue")
  })
  return {
    program: oneof(
      { maxDepth: 4, depthSize: "large" },
      leaf,
      { arbitrary: group, weight: 2 },
      { arbitrary: loop, weight: 2 },
      node("scopedGroup", { bodies, millis }),
      node("scope", { body }),
      node("limiter", { body }),
      node("singleFlight", { body }),
      node("timeout", { body, millis }),
      node("token", { body, millis }),
      node("retry", { body, millis })
    )
  }
})
