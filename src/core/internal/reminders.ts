import * as Effect from "effect/Effect"
import { Alarm } from "./alarm.js"
import type { Spawner } from "./spawner.js"

const patienceMillis = 5000

/** Things to warn of if they are still here after 5 s. One timer serves them all, until `clear`. */
export class Reminders<T> {
  /** Oldest first. */
  private readonly dueAt = new Map<T, number>()
  private alarm: Alarm | undefined

  constructor(
    private readonly spawner: Spawner,
    private readonly warn: (overdue: Array<T>) => Effect.Effect<void>
  ) {}

  add(thing: T): void {
    const alarm = (this.alarm ??= new Alarm(this.spawner, this.spawner.clock, () => this.ring(alarm)))
    this.dueAt.set(thing, alarm.now() + patienceMillis)
    if (!alarm.isSet) alarm.set(alarm.now() + patienceMillis)
  }

  delete(thing: T): void {
    this.dueAt.delete(thing)
  }

  clear(): void {
    this.dueAt.clear()
    this.alarm?.set(Infinity)
  }

  private ring(alarm: Alarm): void {
    const now = alarm.now()
    const overdue: Array<T> = []
    for (const [thing, dueAt] of this.dueAt) {
      if (dueAt > now) {
        alarm.set(dueAt)
        break
      }
      this.dueAt.delete(thing)
      overdue.push(thing)
    }
    if (overdue.length > 0) this.spawner.spawn(this.warn(overdue))
  }
}

/** Logs a warning 5 s from now, unless the function it returns is called first. */
export const remind = (spawner: Spawner, warning: () => string): (() => void) => {
  const reminders = new Reminders<void>(spawner, () => Effect.logWarning(warning()))
  reminders.add()
  return () => reminders.clear()
}
