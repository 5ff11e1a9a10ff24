import { printable } from "../../../shared/text.js"
import { remind } from "../reminders.js"
import { Stage } from "./stage.js"
import { Latch } from "../waiting.js"

/** Where the last stages' results wait to be read. It ends with its inputs, read or not. */
export class OutputStage extends Stage {
  /** Opens when there are values, or will be no more. */
  readonly news: Latch = new Latch()
  private values: Array<unknown> = []
  private hasReader = false
  private dismissReminder: (() => void) | undefined

  protected get load(): number {
    return this.values.length
  }

  protected receive(item: unknown): void {
    this.tally.waiting = this.values.push(item)
    this.news.unsafeOpen()
    if (this.hasRoom || this.hasReader) return
    this.dismissReminder ??= remind(this.setting.host.spawner, () => {
      const place = printable(this.setting.origin.text ?? "an unknown place")
      return `The pipeline made at ${place} is stalled, as nobody reads its output: run its \`stream\`, or end it with an action`
    })
  }

  protected override windDown(): boolean {
    this.dismissReminder?.()
    return true
  }

  /** All the values that wait. */
  read(): Array<unknown> {
    this.hasReader = true
    this.dismissReminder?.()
    const values = this.takeValues()
    this.tally.succeeded += values.length
    this.refill()
    return values
  }

  /** Drops the values that wait. Only for a stage that has stopped or ended. */
  clear(): void {
    for (const value of this.takeValues()) this.drop(value)
  }

  private takeValues(): Array<unknown> {
    const { values } = this
    this.values = []
    this.tally.waiting = 0
    return values
  }
}
