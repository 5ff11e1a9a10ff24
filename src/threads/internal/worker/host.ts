import type { FromThread } from "../protocol.js"

export type Functions = ReadonlyMap<string, (...args: Array<unknown>) => unknown>

/** What running items need of their thread. */
export interface Host {
  readonly functions: Functions
  readonly logLevel: string
  readonly send: (message: FromThread) => void
}
