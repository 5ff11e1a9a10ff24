import type { Origin } from "../../shared/origin.js"
import type { ErrorData } from "../job/errorData.js"
import type { JobSpec } from "../job/model.js"
import type { WorkItem } from "../job/work.js"
import type { OpenJournal } from "../journal/open.js"
import type { Settings } from "./settings.js"
import type { Stop } from "./stop.js"
import type { Tally } from "./tally.js"

/** What the parts of one run share. They may stop it with errors `E`. */
export interface Run<E = never> {
  /** Its number in the journal. */
  readonly id: number
  readonly job: JobSpec
  readonly settings: Settings
  readonly origin: Origin
  readonly journal: OpenJournal
  readonly stop: Stop<E>
  readonly tally: Tally
}

/** An item that the journal has a row for. */
export interface Admitted {
  readonly id: number
  readonly work: WorkItem
  readonly hasSucceeded: boolean
  /** Why it fails without being run. */
  readonly refused: ErrorData | undefined
}

/** An item, or a group of them, with what decides when it may begin. */
export interface Call {
  readonly work: WorkItem
  /** In the unit of the job's `weight`. */
  readonly weight: number
  /** From the job's `adaptive.key`. */
  readonly service: string | undefined
}
