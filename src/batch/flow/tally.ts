import { badOption, wholeNumber } from "../../shared/options.js"
import { Causes, type Example, mostExamples, toExample } from "../journal/causes.js"
import type { ItemResult, WorkItem } from "../job/work.js"
import type { AnyOptions, Progress } from "./options.js"

/** Below this many items, a share of those that have ended says too little. */
const leastSample = 100

/** How many failures stop a run over this many items. */
const failureLimit = (maxFailures: AnyOptions["maxFailures"]): ((items: number) => number) => {
  if (typeof maxFailures !== "string") {
    const limit = maxFailures === undefined ? Infinity : wholeNumber("maxFailures", maxFailures, 1)
    return () => limit
  }
  const percent = /^\d*\.?\d+%$/.test(maxFailures) ? parseFloat(maxFailures) : NaN
  if (!(percent > 0 && percent <= 100)) throw badOption("maxFailures", 'a count, or a share up to "100%"', maxFailures)
  return (items) => (percent * items) / 100
}

/** The counts of one run. */
export class Tally {
  readonly causes: Causes = new Causes()
  readonly firstInterrupted: Array<Omit<Example, "message">> = []
  succeeded = 0
  failed = 0
  skipped = 0
  interrupted = 0
  retries = 0
  total: number | undefined
  hasReadAll = false
  private readonly limit: (items: number) => number

  constructor(maxFailures: AnyOptions["maxFailures"]) {
    this.limit = failureLimit(maxFailures)
  }

  add(work: WorkItem, result: ItemResult): void {
    this[result.status]++
    this.retries += Math.max(0, result.attempts - 1)
    if (result.status === "failed") this.causes.add(result.error, work.input, work.index, work.line)
    if (result.status === "interrupted" && this.interrupted <= mostExamples) {
      this.firstInterrupted.push(toExample(work.input, work.index, work.line))
    }
  }

  /** Items that have a result. */
  get ended(): number {
    return this.succeeded + this.failed + this.skipped
  }

  get hasTooManyFailures(): boolean {
    return this.failed >= this.limit(Math.max(this.total ?? leastSample, this.ended))
  }

  get progress(): Progress {
    const { succeeded, failed, skipped, interrupted, retries, total } = this
    return { succeeded, failed, skipped, interrupted, retries, total }
  }
}
