import type * as Duration from "effect/Duration"
import type * as Limiter from "../../core/Limiter.js"
import type { ErrorData } from "./errorData.js"

/** How a batch finds the limit of the service that its job calls. */
export interface AdaptiveOptions<Item = unknown> {
  /** The service that an item calls, such as its host. Each has a limit and pauses of its own. */
  readonly key?: ((item: Item) => string) | undefined
  /** What an error means, or undefined to leave that to the rules for HTTP. */
  readonly classify?: ((error: ErrorData) => Limiter.ErrorClass | undefined) | undefined
  /** How long the run may go with no success before it stops. Default: 10 minutes. */
  readonly maxWait?: Duration.DurationInput | undefined
}
