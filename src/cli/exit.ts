import { setTimeout } from "node:timers/promises"
import { emitBeforeExit, longestFlushMillis } from "../shared/beforeExit.js"
import { complain, writeStdout } from "./terminal.js"

/** How long the process gets to run dry by itself. */
const graceMillis = 1000
const noticeMillis = 3000

const sleep = (millis: number): Promise<void> => setTimeout(millis, undefined, { ref: false })

const flushOutput = (): Promise<unknown> =>
  Promise.all([new Promise((done) => writeStdout("", done)), new Promise((done) => process.stderr.write("", done))])

/** Ends a process that something still keeps alive, such as a job's open connection or a flush that hangs. */
const endLingering = async (code: number): Promise<never> => {
  let hasRunDry = false
  process.prependOnceListener("beforeExit", () => (hasRunDry = true))
  await sleep(graceMillis)
  void sleep(noticeMillis).then(() => complain("waiting for the job's beforeExit listeners."))
  const hasFlushed = hasRunDry ? await sleep(longestFlushMillis).then(() => false) : await emitBeforeExit(code)
  if (!hasFlushed) complain("gave up on the job's beforeExit listeners. What they had left to write may be lost.")
  await flushOutput()
  process.exit(Number(process.exitCode) || (hasFlushed ? 0 : 1))
}

/** Ends the process once its output is written, and once what a job has put off until `beforeExit` is done. */
export const exit = async (code: number): Promise<void> => {
  await flushOutput()
  if (process.listenerCount("beforeExit") === 0) process.exit(code)
  process.exitCode = code
  void endLingering(code)
}
