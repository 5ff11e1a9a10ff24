import { readFileSync } from "node:fs"

/** Rows recorded from the real Task Parallel Library, on Mono 6.8. */
export const tpl = JSON.parse(readFileSync(new URL("../data/tpl-behaviour.json", import.meta.url), "utf8"))

export const statusOf = {
  RanToCompletion: "succeeded",
  Faulted: "failed",
  Canceled: "cancelled",
  WaitingForChildrenToComplete: "waitingForChildren"
}
