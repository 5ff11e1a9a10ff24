import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { hash } from "node:crypto"
import { reportUnobserved } from "../../core/kernel.js"
import type { ErrorData } from "../job/errorData.js"
import type { Grouping } from "../job/model.js"
import { retrying } from "../job/retries.js"
import { isServiceTrouble } from "../job/serviceTrouble.js"
import { type ItemResult, latestAttempt, type Limits, type MemberResult, notBegun, resultOf } from "../job/work.js"
import type { Call } from "./model.js"
import type { Stop } from "./stop.js"

// Each item keeps its own lane, retries and result. An attempt at it is a wait in line, until one of `concurrency`
// callers takes it along in a group.

/** By default, concurrency is lowered so that no more items than this are in calls. */
export const mostGroupedItems = 32_768

interface Member extends Call {
  readonly attempt: number
  /** Only the first call counts. */
  readonly answer: (result: ItemResult) => void
}

interface Plan extends Grouping {
  readonly concurrency: number
  readonly stop: Stop<never>
  readonly limits: Limits
  /** Makes one attempt at a group. */
  readonly call: (group: Call) => Effect.Effect<ItemResult>
  readonly isFinal: (error: ErrorData) => boolean
}

interface Groups {
  readonly lanes: number
  readonly run: (item: Call) => Effect.Effect<ItemResult>
  readonly watchSource: <A, E, R>(items: Stream.Stream<A, E, R>) => Stream.Stream<A, E, R>
  readonly onTaken: () => void
}

const forItsGroup = { reason: "for its group" }

const toCall = (members: ReadonlyArray<Member>): Call => {
  const { work, service } = members[0]!
  const items = members.map(({ work, attempt }) => (attempt === 1 ? work : { ...work, firstAttempt: attempt }))
  return {
    work: {
      index: work.index,
      line: work.line,
      key: hash("sha256", JSON.stringify(members.map(({ work }) => work.key))).slice(0, 32),
      input: null,
      firstAttempt: latestAttempt(items),
      members: items
    },
    weight: members.reduce((sum, { weight }) => sum + weight, 0),
    service
  }
}

/** Halving finds nothing when the fault is the service's or the job's own. */
const mayBeOneItems = (error: ErrorData): boolean =>
  error._tag !== "InvalidResult" && error.status !== 401 && !isServiceTrouble(error)

const callGroup = (plan: Plan, members: ReadonlyArray<Member>): Effect.Effect<void> =>
  Effect.flatMap(plan.call(toCall(members)), (result) => {
    if (result.status === "failed" && plan.isolate && members.length > 1 && mayBeOneItems(result.error)) {
      const half = Math.ceil(members.length / 2)
      return Effect.forEach([members.slice(0, half), members.slice(half)], (some) => callGroup(plan, some), {
        discard: true
      })
    }
    const { millis } = result
    const toResult = (own: MemberResult): ItemResult =>
      resultOf(typeof own !== "string" && plan.isFinal(own) ? { ...own, retryable: false } : own, millis)
    const results = result.status === "succeeded" ? (JSON.parse(result.json) as Array<MemberResult>) : []
    members.forEach(({ answer }, at) =>
      answer(
        result.status === "interrupted" ? result : toResult(result.status === "failed" ? result.error : results[at]!)
      )
    )
    return Effect.void
  })

/** Puts items into groups, and calls those while the scope is open. */
export const makeGroups = (plan: Plan): Effect.Effect<Groups, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { size, maxWeight, stop, limits } = plan
    const mayBeReady = yield* Effect.makeLatch()
    let line: Array<Member> = []
    let lineWeight = 0
    /** Items on their way from the source to a lane, and items between two attempts. */
    let toCome = 0
    let hasSourceEnded = false
    let isCancelled = false

    const isReady = (): boolean =>
      line.length >= size || lineWeight >= maxWeight || stop.isDraining || (hasSourceEnded && toCome === 0)
    const expect = (count: number): void => {
      toCome += count
      if (line.length > 0 && (line.length === 1 || isReady())) mayBeReady.unsafeOpen()
    }
    const until = (isMet: () => boolean): Effect.Effect<void> =>
      Effect.whileLoop({
        while: () => !isMet(),
        body: () => (mayBeReady.unsafeClose(), mayBeReady.await),
        step: () => {}
      })

    /** The first in line and as many more for the same service as fit. After a drain, only retries go on. */
    const take = (): Array<Member> => {
      const group: Array<Member> = []
      let weight = 0
      line = line.filter((member) => {
        const fits = group.length < size && weight + member.weight <= maxWeight && member.service === group[0]?.service
        if (stop.isDraining && member.attempt === 1) member.answer(notBegun)
        else if (group.length > 0 && !fits) return true
        else weight += (group.push(member), member.weight)
        lineWeight -= member.weight
        return false
      })
      return group
    }
    const nextGroup = Effect.gen(function* () {
      yield* until(() => line.length > 0)
      if (!isReady()) yield* Effect.raceAll([until(isReady), stop.drained, Effect.sleep(plan.waitMillis)])
    })

    const oneAtATime = (yield* Effect.makeSemaphore(1)).withPermits(1)
    const caller = Effect.uninterruptibleMask((restore) =>
      Effect.gen(function* () {
        const members = yield* oneAtATime(Effect.map(restore(nextGroup), take))
        const exit = members.length === 0 ? Exit.void : yield* Effect.exit(callGroup(plan, members))
        if (Exit.isSuccess(exit)) return
        const { cause } = exit
        yield* Cause.isInterrupted(cause) ? reportUnobserved([{ cause, site: {} }]) : stop.fail(cause)
        for (const { answer } of members) answer({ status: "interrupted", attempts: 1, millis: 0 })
      })
    )
    const callers = Effect.all(Array<typeof caller>(plan.concurrency).fill(Effect.forever(caller)), {
      concurrency: "unbounded"
    })
    const withdrawAll = Effect.sync(() => {
      isCancelled = true
      for (const { answer } of line.splice(0)) answer(notBegun)
    })
    yield* Effect.raceFirst(callers, stop.cancelled).pipe(
      Effect.interruptible,
      Effect.ensuring(withdrawAll),
      Effect.forkScoped
    )

    const attempt = (item: Call, number: number): Effect.Effect<ItemResult> =>
      Effect.async((resume) => {
        if (isCancelled) return resume(Effect.succeed(notBegun))
        let isAnswered = false
        const answer = (result: ItemResult): void => {
          if (!isAnswered) toCome++
          isAnswered = true
          resume(Effect.succeed(result))
        }
        line.push({ work: item.work, weight: item.weight, service: item.service, attempt: number, answer })
        lineWeight += item.weight
        limits.onWait?.(item.work, forItsGroup)
        expect(-1)
      })

    const leave = Effect.sync(() => expect(-1))

    return {
      // One group more than can be called, so that a caller who comes free finds it full.
      lanes: (plan.concurrency + 1) * size,
      run: (item) => {
        toCome++
        const ended = retrying(item.work, limits, (number) => attempt(item, number))
        return Effect.ensuring(ended, leave)
      },
      watchSource: (items) =>
        Stream.mapChunks(items, (chunk) => ((toCome += chunk.length), chunk)).pipe(
          Stream.ensuring(Effect.sync(() => ((hasSourceEnded = true), expect(0))))
        ),
      onTaken: () => expect(-1)
    }
  })
