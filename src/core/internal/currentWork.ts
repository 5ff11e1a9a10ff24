import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import type { Site } from "./failure.js"

/** An item or a task. A lane's `site` changes as it moves from item to item. */
export interface Work {
  readonly site: Site
}

/** What the current fiber works on, so that a failure with no caller can still name it. A fork keeps that one item. */
export const currentWork: FiberRef.FiberRef<Work> = globalValue("taskwright/currentWork", () =>
  FiberRef.unsafeMake<Work>({ site: {} }, { fork: ({ site }) => ({ site }), join: (parent) => parent })
)
