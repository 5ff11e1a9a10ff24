import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import { realpathSync } from "node:fs"
import { createRequire } from "node:module"
import { pathToFileURL } from "node:url"

// The little that we use of Effect 4's public API, which cannot be installed beside our own for its types.
type Reason =
  | { readonly _tag: "Fail"; readonly error: unknown }
  | { readonly _tag: "Die"; readonly defect: unknown }
  | { readonly _tag: "Interrupt" }

type Exit =
  | { readonly _tag: "Success"; readonly value: unknown }
  | { readonly _tag: "Failure"; readonly cause: { readonly reasons: ReadonlyArray<Reason> } }

interface Effect4 {
  readonly isEffect: (value: unknown) => boolean
  readonly runPromiseExit: (effect: object, options: { readonly signal: AbortSignal }) => Promise<Exit>
  readonly isUnknownError: (error: unknown) => error is Error
}

const importFrom = async (file: string): Promise<Effect4> => {
  const load = (name: string): Promise<object> => import(pathToFileURL(createRequire(file).resolve(name)).href)
  return Object.assign({}, ...(await Promise.all([load("effect/Cause"), load("effect/Effect")]))) as Effect4
}

/** An Effect does not say which copy made it, so we ask those of the job's file, the program and the working directory. */
const findLibrary = async (effect: object, jobFile: string | undefined): Promise<Effect4> => {
  for (const file of [jobFile, process.argv[1], "package.json"]) {
    try {
      const library = await importFrom(realpathSync(file!))
      if (library.isEffect(effect)) return library
    } catch {
      // There is no such file, or no Effect beside it.
    }
  }
  throw new Error(
    "the job returned an Effect of version 4, which is not installed beside it. Return Effect.runPromise(effect, { signal }) instead."
  )
}

const libraries = new Map<string | undefined, Promise<Effect4>>()

const causeOf = (reason: Reason, library: Effect4): Cause.Cause<unknown> => {
  if (reason._tag === "Interrupt") return Cause.interrupt(FiberId.none)
  if (reason._tag === "Die") return Cause.die(reason.defect)
  // What `tryPromise` wraps is the error that says whether to retry.
  const { error } = reason
  return Cause.fail(library.isUnknownError(error) ? new Cause.UnknownException(error.cause) : error)
}

const failWith = (
  first: Cause.Cause<unknown>,
  reasons: ReadonlyArray<Reason>,
  library: Effect4
): Effect.Effect<never, unknown> =>
  Effect.failCause(reasons.reduce((all, reason) => Cause.parallel(all, causeOf(reason, library)), first))

/**
 * Runs an Effect of version 4 on the project's own copy of it, with the same errors and defects. Interrupting this
 * interrupts that, and waits for its finalizers.
 */
export const runForeignEffect = (effect: object, jobFile: string | undefined): Effect.Effect<unknown, unknown> => {
  if (!libraries.has(jobFile)) libraries.set(jobFile, findLibrary(effect, jobFile))
  return Effect.flatMap(
    Effect.promise(() => libraries.get(jobFile)!),
    (library) =>
      Effect.uninterruptibleMask((restore) => {
        const controller = new AbortController()
        const running = library.runPromiseExit(effect, { signal: controller.signal })
        const awaitExit = Effect.promise(() => running)
        const stop = (interruption: Cause.Cause<never>): Effect.Effect<never, unknown> => {
          controller.abort()
          return Effect.flatMap(awaitExit, (exit) =>
            failWith(interruption, exit._tag === "Success" ? [] : exit.cause.reasons, library)
          )
        }
        return Effect.matchCauseEffect(restore(awaitExit), {
          onSuccess: (exit) =>
            exit._tag === "Success" ? Effect.succeed(exit.value) : failWith(Cause.empty, exit.cause.reasons, library),
          onFailure: stop
        })
      })
  )
}
