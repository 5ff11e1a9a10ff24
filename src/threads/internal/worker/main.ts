// A thread's entry point. Nothing that it imports may import Effect.
import { workerData } from "node:worker_threads"
import { type Exports, loadModule } from "../../../shared/loadModule.js"
import { isObject, pack, type Packed } from "../pack.js"
import type { FromThread, Raised, Setup, ToThread, Work } from "../protocol.js"
import { ChunkRun } from "./chunk.js"
import type { Functions, Host } from "./host.js"
import { Item } from "./item.js"
import { awaitResult, raisedBy } from "./steps.js"

const { module, port, cells, logLevel, lifecycle } = workerData as Setup
const send = (message: FromThread): void => port.postMessage(message)

/** A CommonJS module's functions may be found only on its default export. */
const functionsOf = (exports: Exports): Functions =>
  new Map(
    Object.entries({ ...(isObject(exports.default) && exports.default), ...exports }).filter(
      ([, value]) => typeof value === "function"
    )
  ) as Functions

/** Calls `open` or `close`, if the module is one of ours, and gives what it raised. Nothing can abort these. */
const runHook = async (name: "open" | "close", host: Host): Promise<ReadonlyArray<Raised>> => {
  if (lifecycle === undefined) return []
  const item = new Item(0, new Int32Array(cells.length), undefined)
  return awaitResult(host.functions.get(name)!(lifecycle.data), item, host).then(
    () => [],
    (error: unknown) => raisedBy(error, item)
  )
}

const refuse = (error: Packed): never => {
  send({ type: "unready", error })
  process.exit(1)
}

const serve = (host: Host): void => {
  const works = new Map<number, Work>()
  let running: ChunkRun | undefined
  const close = async (): Promise<void> => {
    for (const { value } of await runHook("close", host)) send({ type: "unobserved", error: value })
    // Unlike being terminated, this flushes what the thread has printed.
    process.exit(0)
  }
  port.on("message", (message: ToThread) => {
    if (message.type === "order") {
      const work = message.work ?? works.get(message.workId!)!
      if (message.workId !== undefined) works.set(message.workId, work)
      const chunk = (running = new ChunkRun({ ...message, work }, port, cells))
      void chunk.run(host).then(() => {
        if (running === chunk) running = undefined
      })
    } else if (message.type === "forget") works.delete(message.workId)
    else if (message.type === "abort") running?.current?.noticeAbort()
    else void close()
  })
  port.on("messageerror", (error) => {
    throw error
  })
  // After process.exit or an uncaught error, this saves the chunk's finished items from being run again.
  process.on("exit", () => running?.flush())
}

const functions = await loadModule(lifecycle?.wrapper ?? module).then(functionsOf, (error: unknown) =>
  refuse(pack(error))
)
const host: Host = { functions, logLevel, send }
const [failure] = await runHook("open", host)
if (failure !== undefined) refuse(failure.value)
serve(host)
send({ type: "ready", names: [...functions.keys()] })
