// Effect knows nothing of AsyncLocalStorage: a fiber runs on in the context of whoever woke it. So whatever starts,
// wakes or interrupts a fiber here does it from that fiber's own context. `node:async_hooks` is looked up on first use,
// never imported, so the core loads and runs without Node.

interface Resource {
  readonly [field: symbol]: unknown
  runInAsyncScope<Z>(body: () => Z): Z
}

interface AsyncHooks {
  readonly AsyncResource: new (type: string) => Resource
  readonly executionAsyncId: () => number
}

let hooks: AsyncHooks | undefined
/** From Node 24 on, the field of a resource that holds the stores, if there are any. No public call tells that. */
let storesField: symbol | undefined

const findHooks = (): void => {
  hooks = globalThis.process?.getBuiltinModule?.("node:async_hooks") as unknown as AsyncHooks | undefined
  const fields = hooks ? Object.getOwnPropertySymbols(new hooks.AsyncResource("taskwright")) : []
  storesField = fields.find(({ description }) => description === "context_frame")
}

/** The async context of whoever made it. */
export class AsyncContext {
  private readonly resource: Resource | undefined

  constructor() {
    if (hooks === undefined) findHooks()
    this.resource = hooks && new hooks.AsyncResource("taskwright")
  }

  /** Calls `body` in a copy of the context, so that what it enters stays its own. */
  run<Z>(body: () => Z): Z {
    if (this.resource === undefined) return body()
    return this.resource.runInAsyncScope(() => new hooks!.AsyncResource("taskwright")).runInAsyncScope(body)
  }

  /** Like `run` at half the cost, for a `body` that only schedules work and so enters nothing. */
  schedule<Z>(body: () => Z): Z {
    return this.resource === undefined ? body() : this.resource.runInAsyncScope(body)
  }
}

/** Node marks each promise that it tracks. An async id alone may be that of our own `schedule`, under `runSync`. */
const arePromisesTracked = (): boolean => Object.getOwnPropertySymbols(Promise.resolve()).length > 0

/** Whether an AsyncLocalStorage may be in use. Up to Node 22 that is so exactly when promises are being tracked. */
export const isContextTracked = (): boolean =>
  hooks !== undefined &&
  ((hooks.executionAsyncId() !== 0 && arePromisesTracked()) ||
    (storesField !== undefined && new hooks.AsyncResource("taskwright")[storesField] !== undefined))
