// A thread's entry point. Nothing that it imports may import Effect.
import { workerData } from "node:worker_threads"
import { type Exports, loadModule } from "../../../internal/loadModule.js"
import { isObject, pack } from "../pack.js"
import type { FromThread, Setup, ToThread } from "../protocol.js"
import { ChunkRun } from "./chunk.js"
import type { Functions, Host } from "./steps.js"

const { module, port, cells, lifecycle } = workerData as Setup
const send = (message: FromThread): void => port.postMessage(message)

/** A CommonJS module's functions may be found only on its default export. */
const functionsOf = (exports: Exports): Functions =>
  new Map(
    Object.entries({ ...(isObject(exports.default) && exports.default), ...exports }).filter(
      ([, value]) => typeof value === "function"
    )
  ) as Functions

const serve = (host: Host): void => {
  let running: ChunkRun | undefined
  const close = async (): Promise<void> => {
    try {
      if (lifecycle !== undefined) await host.functions.get("close")!()
    } catch (error) {
      host.onUnobserved(pack(error))
    }
    // Unlike being terminated, this flushes what the thread has printed.
    process.exit(0)
  }
  port.on("message", (message: ToThread) => {
    if (message.type === "order") void (running = new ChunkRun(message, port, cells)).run(host)
    else if (message.type === "abort") running?.current?.noticeAbort()
    else void close()
  })
  port.on("messageerror", (error) => {
    throw error
  })
  // After process.exit or an uncaught error, this saves the chunk's finished items from being run again.
  process.on("exit", () => running?.flush())
}

try {
  const functions = functionsOf(await loadModule(module))
  if (lifecycle !== undefined) await functions.get("open")!(lifecycle.data)
  serve({ functions, onUnobserved: (error) => send({ type: "unobserved", error }) })
  send({ type: "ready", names: [...functions.keys()] })
} catch (error) {
  send({ type: "unready", error: pack(error) })
  process.exit(1)
}
