import type { Job as BullJob } from "bullmq"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import { type AnyFiber, interrupt, isReplaceable, SharedScheduler, type Spawner } from "../../../../core/kernel.js"

/** An entry whose lock this worker holds, or held. */
export interface Claim {
  readonly id: string
  readonly token: string
  readonly job: BullJob<unknown>
  /** Whether it must have the worker to itself. */
  readonly runsAlone: boolean
  /** The attempts that have begun. */
  attempts: number
  /** Why it was interrupted: its run wants no result, this worker is leaving, or the lock is gone. */
  droppedFor?: "order" | "leaving" | "lostLock"
  fiber?: AnyFiber
}

/** The entries that a worker has taken, each on a fiber of its own. */
export class Claims {
  private readonly all = new Set<Claim>()
  private readonly latest = new Map<string, Claim>()
  private readonly loners = new Set<Claim>()
  private readonly scheduler = new SharedScheduler()
  private readonly spawner: Spawner

  constructor(spawner: Spawner) {
    const ref = FiberRef.currentScheduler
    this.spawner = isReplaceable(spawner.get(ref)) ? spawner.with(ref, this.scheduler) : spawner
  }

  /** Runs `work` once the claims that it may not run beside have ended. */
  start<A, E>(claim: Claim, work: Effect.Effect<A, E>, onEnd: (exit: Exit.Exit<A, E>) => void): void {
    const before = claim.runsAlone ? [...this.all] : [...this.loners]
    // An entry can come back to the worker that lost it before that worker has noticed.
    const former = this.latest.get(claim.id)
    if (former !== undefined) {
      this.drop(former, "lostLock")
      before.push(former)
    }
    this.all.add(claim)
    this.latest.set(claim.id, claim)
    if (claim.runsAlone) this.loners.add(claim)
    this.scheduler.turns = 0
    claim.fiber = this.spawner.run(before.length === 0 ? work : Effect.zipRight(endOf(before), work), (exit) => {
      this.all.delete(claim)
      this.loners.delete(claim)
      if (this.latest.get(claim.id) === claim) this.latest.delete(claim.id)
      onEnd(exit)
    })
  }

  get(id: string): Claim | undefined {
    return this.latest.get(id)
  }

  /** Those whose locks are not known to be lost. */
  held(): Array<Claim> {
    return [...this.all].filter((claim) => claim.droppedFor !== "lostLock")
  }

  drop(claim: Claim, reason: NonNullable<Claim["droppedFor"]>): void {
    if (claim.droppedFor === undefined || reason === "lostLock") claim.droppedFor = reason
    interrupt(claim.fiber)
  }

  /** Waits for the claims that there are now. */
  readonly ended: Effect.Effect<void> = Effect.suspend(() => endOf([...this.all]))
}

const endOf = (claims: ReadonlyArray<Claim>): Effect.Effect<void> =>
  Effect.forEach(claims, (claim) => Fiber.await(claim.fiber!), { discard: true })
