import * as Effect from "effect/Effect"
import { sequential } from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { BatchError } from "../../../errors.js"
import type { Session } from "../../executor.js"
import { type Chunk, paramsText } from "../protocol.js"

/** Gives the job as opened with these params, and keeps it open for as long as the scope is. */
export type SessionFor = (params: Chunk["params"]) => Effect.Effect<Session, BatchError, Scope.Scope>

const mostIdle = 3

/**
 * Opens the job once for each set of params. A new set closes the idle ones that were used longest ago. Effect's
 * ScopedCache would leave open what an interrupted `setup` had acquired.
 */
export const cacheSessions = (open: SessionFor): Effect.Effect<SessionFor, never, Scope.Scope> =>
  Effect.gen(function* () {
    const parent = yield* Scope.fork(yield* Effect.scope, sequential)
    const lock = yield* Effect.makeSemaphore(1)
    const cache = new Map<string, { session: Session; scope: Scope.CloseableScope; users: number }>()

    const openAnother = (params: Chunk["params"]) =>
      Effect.gen(function* () {
        for (const [key, { scope }] of [...cache].filter(([, { users }]) => users === 0).slice(0, -mostIdle)) {
          cache.delete(key)
          yield* Effect.uninterruptible(Scope.close(scope, Exit.void))
        }
        const scope = yield* Scope.fork(parent, sequential)
        const session = yield* Effect.onError(Scope.extend(open(params), scope), (cause) =>
          Scope.close(scope, Exit.failCause(cause))
        )
        return { session, scope, users: 0 }
      })

    return (params) =>
      Effect.gen(function* () {
        const key = paramsText(params)
        const entry = cache.get(key) ?? (yield* openAnother(params))
        cache.delete(key)
        cache.set(key, entry)
        yield* Effect.acquireRelease(
          Effect.sync(() => entry.users++),
          () => Effect.sync(() => entry.users--)
        )
        return entry.session
      }).pipe(lock.withPermits(1))
  })
