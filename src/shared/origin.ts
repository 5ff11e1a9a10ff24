const ownPath = "shared/origin.js"
// Unknown when the package is bundled into an app, whose frames then all count as the user's.
const ownFolder = import.meta.url?.endsWith(ownPath) ? import.meta.url.slice(0, -ownPath.length) : undefined

const toPath = (location: string): string => {
  if (!location.startsWith("file://")) return location
  const path = location.slice("file://".length).replace(/^\/(?=[A-Za-z]:)/, "")
  try {
    return decodeURIComponent(path)
  } catch {
    return path
  }
}

const ownPrefix = ownFolder === undefined ? undefined : toPath(ownFolder)

const isUsers = (location: string): boolean =>
  !location.startsWith("node:") &&
  !/[\\/]node_modules[\\/]effect[\\/]/.test(location) &&
  (ownPrefix === undefined || !location.startsWith(ownPrefix))

/** The `file:line:col` of each frame of a stack that lies outside Node, Effect and this package. */
export const userFrames = (stack: unknown): Array<string> =>
  (typeof stack === "string" ? stack.split("\n") : []).flatMap((line) => {
    const location = /^\s+at (?:async )?(?:[^(]* \()?(.+:\d+:\d+)\)?$/.exec(line)?.[1]
    return location !== undefined && isUsers(toPath(location)) ? [toPath(location)] : []
  })

/** Three, to see past the two frames of `.pipe`. */
export const originFrames = 3

/** Where a user's code called us. Formatting a stack costs ten times its capture, so that waits for a reader. */
export class Origin {
  private trace: { stack?: unknown } | undefined
  private location: string | undefined

  /** Captures the frames below `callee`, or takes those that its caller has captured. */
  constructor(callee: ((...args: never) => unknown) | { stack?: unknown }) {
    this.trace = typeof callee === "function" ? {} : callee
    if (typeof callee !== "function") return
    const limit = Error.stackTraceLimit
    Error.stackTraceLimit = originFrames
    Error.captureStackTrace?.(this.trace, callee)
    Error.stackTraceLimit = limit
  }

  get text(): string | undefined {
    if (this.trace !== undefined) {
      this.location = userFrames(this.trace.stack)[0]
      this.trace = undefined
    }
    return this.location
  }
}

/** `dual` for a function of an effect and one more argument, which also tells `body` where it was called. */
export const tracedDual = <Signatures>(body: (origin: Origin, self: never, that: never) => unknown): Signatures => {
  const traced = (...args: [never] | [never, never]): unknown => {
    const origin = new Origin(traced)
    return args.length === 2 ? body(origin, ...args) : (self: never) => body(origin, self, args[0])
  }
  return traced as Signatures
}
