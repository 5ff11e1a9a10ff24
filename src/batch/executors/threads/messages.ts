// What a batch's main thread and its threads say to each other, beside the pool's own messages.
import type { ParamTexts } from "../../job/params.js"
import type { SavedStep, WorkItem } from "../../job/work.js"

/** The job that a thread is to load, and what it needs of the run. */
export interface ThreadSetup {
  readonly file: string
  readonly name: string
  readonly version: string
  readonly params: ParamTexts | undefined
  readonly secrets: ReadonlyArray<string>
}

export interface AttemptRequest {
  readonly work: WorkItem
  readonly number: number
}

/** Sent at once, so that it is not lost if the thread is ended. A step is answered with a `StepAnswer`. */
export type Progress =
  | { readonly type: "count"; readonly name: string; readonly amount: number }
  | { readonly type: "step"; readonly id: number; readonly step: SavedStep }

export interface StepAnswer {
  readonly id: number
  readonly isSaved: boolean
}
