import { Effect, Exit, Scope } from "effect"
import { Threads } from "taskwright/threads"
import { afterAll } from "vitest"

export const work = new URL("./fixtures/work.mjs", import.meta.url)
export const effects = new URL("./fixtures/effects.ts", import.meta.url)

/** The long grace means that a test fails if an item that should end by itself does not. */
export const open = (options = {}, module = work) => Threads.pool(module, { size: 2, grace: "10 minutes", ...options })

/** Gives one default pool to all the tests of a file that ask, since starting threads is most of what they cost. */
export const poolForFile = () => {
  const scope = Effect.runSync(Scope.make())
  let opened
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  return Effect.promise(() => (opened ??= Effect.runPromise(Scope.extend(open(), scope))))
}

export const sharedCells = (count = 4) => new Int32Array(new SharedArrayBuffer(count * 4))
export const numbers = (count) => Array.from({ length: count }, (_, n) => n)

/** Numbers, with the given items in their places. */
export const numbersWith = (count, special) => Object.assign(numbers(count), special)

/** Waits until a thread has raised a cell to `least`. */
export const reaches = (cells, cell, least = 1) =>
  Effect.suspend(() =>
    Atomics.load(cells, cell) >= least ? Effect.void : Effect.zipRight(Effect.sleep(2), reaches(cells, cell, least))
  )

/** An endless source that counts what is pulled, and notes when it is closed. */
export const watchedSource = () => {
  const seen = { pulled: 0, isClosed: false }
  function* items() {
    try {
      for (;;) yield seen.pulled++
    } finally {
      seen.isClosed = true
    }
  }
  return { seen, source: items() }
}
