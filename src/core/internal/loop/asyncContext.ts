// AsyncLocalStorage follows a fiber from one item into the next. Where the runtime has it, lanes go back to the
// caller's context in between. It is looked up on first use, never imported, so the core loads and runs without Node.

interface Resource {
  runInAsyncScope<Z>(body: () => Z): Z
}

interface AsyncHooks {
  readonly AsyncResource: new (type: string) => Resource
  readonly executionAsyncId: () => number
}

let hooks: AsyncHooks | undefined

/** The async context of whoever made it. */
export class AsyncContext {
  private readonly resource: Resource | undefined

  constructor() {
    hooks ??= globalThis.process?.getBuiltinModule?.("node:async_hooks")
    this.resource = hooks && new hooks.AsyncResource("taskwright")
  }

  /** Calls `body` in a copy of the context, so that what it enters stays its own. */
  run<Z>(body: () => Z): Z {
    if (this.resource === undefined) return body()
    return this.resource.runInAsyncScope(() => new hooks!.AsyncResource("taskwright")).runInAsyncScope(body)
  }
}

/** Whether promises are being tracked, which up to Node 22 is so exactly when some AsyncLocalStorage is in use. */
export const isContextTracked = (): boolean => hooks !== undefined && hooks.executionAsyncId() !== 0
