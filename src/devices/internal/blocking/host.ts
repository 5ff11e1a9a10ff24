// This is the module of the driver's thread. Handles stay here, since few survive being copied to another.
import { type Exports, loadModule } from "../../../shared/loadModule.js"
import type { Context } from "../../../threads/Threads.js"

/** One opening of a driver. Every call names it in full, because the thread may have been replaced since the last. */
export interface Session {
  readonly file: string
  readonly id: number
  readonly config: unknown
}

const handles = new Map<number, unknown>()

const call = (driver: Exports, name: string, ...args: Array<unknown>): unknown =>
  (driver[name] as ((...args: Array<unknown>) => unknown) | undefined)?.(...args)

export const load = async (file: string): Promise<void> => {
  const driver = await loadModule(file)
  const wrong = ["read", "open", "close", "reset"].find(
    (name) => typeof driver[name] !== "function" && (name === "read" || driver[name] !== undefined)
  )
  if (wrong !== undefined) throw new TypeError(`it must export a function named ${wrong}`)
}

export const open = async ({ file, id, config }: Session): Promise<void> => {
  const driver = await loadModule(file)
  handles.set(id, driver.open === undefined ? config : await call(driver, "open", config))
}

export const read = async ({ file, id }: Session, { signal }: Context): Promise<unknown> => {
  if (!handles.has(id)) throw new Error("its thread was replaced, and the handle went with it")
  return call(await loadModule(file), "read", handles.get(id), { signal })
}

export const close = async ({ file, id, config }: Session): Promise<void> => {
  const driver = await loadModule(file)
  const handle = handles.get(id)
  await (handles.delete(id) ? call(driver, "close", handle) : call(driver, "reset", config))
}
