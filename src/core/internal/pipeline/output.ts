import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import { printable } from "../../../shared/text.js"
import { Outbox } from "../outbox.js"
import { remind } from "../reminders.js"
import { Stage } from "./stage.js"

/** Where the last stages' results wait to be read. It ends with its inputs, read or not. */
export class OutputStage<A> extends Stage<A, never> {
  readonly outbox = new Outbox<A>()
  private hasReader = false
  private dismissReminder: (() => void) | undefined

  protected get load(): number {
    return this.tally.waiting
  }

  protected receive(item: A): void {
    this.tally.waiting++
    this.outbox.push(item)
    if (this.hasRoom || this.hasReader) return
    this.dismissReminder ??= remind(this.setting.host.spawner, () => {
      const place = printable(this.setting.origin.text ?? "an unknown place")
      return `The pipeline made at ${place} is stalled, as nobody reads its output: run its \`stream\`, or end it with an action`
    })
  }

  protected override finishUp(): boolean {
    this.dismissReminder?.()
    return true
  }

  /** The results, and then the `ending`. */
  stream<E>(ending: Effect.Effect<void, E>): Stream.Stream<A, E> {
    return this.outbox.stream(ending, (count) => {
      this.hasReader = true
      this.dismissReminder?.()
      this.tally.waiting = 0
      this.tally.succeeded += count
      this.refill()
    })
  }

  /** Drops the values that wait. Only for a stage that has stopped or ended. */
  clear(): void {
    this.tally.waiting = 0
    for (const value of this.outbox.values.splice(0)) this.drop(value)
  }
}
