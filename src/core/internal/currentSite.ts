import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import type { Site } from "./failure.js"

/**
 * The item or task that the current fiber works on, so that a failure with no caller can still name it. A lane's `site`
 * changes as it moves from item to item; a fork keeps that one item.
 */
export const currentSite: FiberRef.FiberRef<{ readonly site: Site }> = globalValue("taskwright/currentSite", () =>
  FiberRef.unsafeMake({ site: {} }, { fork: ({ site }) => ({ site }), join: (parent) => parent })
)
