import { classifyError, type ErrorClass } from "../../core/kernel.js"
import type { ErrorData } from "./errorData.js"

/** sysexits.h's EX_TEMPFAIL. */
const exitCodeForLater = 75

export const classOfCommand = (error: ErrorData): ErrorClass | undefined =>
  error._tag === "CommandFailed" && error.exitCode === exitCodeForLater ? "overload" : undefined

/** Whether an error says that a service is overloaded or down. */
export const isServiceTrouble = (error: ErrorData): boolean =>
  ["overload", "down"].includes(classOfCommand(error) ?? classifyError(error))
