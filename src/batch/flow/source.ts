import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import * as Stream from "effect/Stream"
import { accessSync, constants, statSync } from "node:fs"
import { setImmediate } from "node:timers/promises"
import { sizeOf } from "../../core/kernel.js"
import * as Parallel from "../../core/Parallel.js"
import { type Input, isInput } from "../input/model.js"
import { estimateRows, readRows } from "../input/read.js"
import type { JobSpec } from "../job/model.js"

export type AnySource = Parallel.Source<unknown, unknown, unknown> | Input

/** An item as its source gives it. */
export interface SourceRow {
  readonly value: unknown
  readonly line?: number
  readonly problem?: string
}

/** How far reading may run ahead of the work. The journal takes items in chunks, since each costs a commit. */
const readAhead = 512

/** A chunk at a time, and none longer than the read-ahead. */
const inSlices = <A, E, R>(rows: Stream.Stream<A, E, R>): Stream.Stream<ReadonlyArray<A>, E, R> =>
  Stream.flatMap(Stream.chunks(rows), (chunk) => {
    const all = Chunk.toReadonlyArray(chunk)
    const starts = Stream.rechunk(Stream.fromIterable(Array.from(Parallel.range(0, all.length, readAhead))), 1)
    return all.length <= readAhead ? Stream.succeed(all) : Stream.map(starts, (at) => all.slice(at, at + readAhead))
  })

/** The source's items in small arrays. The source is pulled as these are, and closed on every way out. */
export const rowsOf = (job: JobSpec, source: AnySource): Stream.Stream<ReadonlyArray<SourceRow>, unknown, unknown> => {
  if (isInput(source)) return inSlices(readRows(source, job.input))
  if (hasProperty(source, Stream.StreamTypeId)) {
    return Stream.map(inSlices(source as Stream.Stream<unknown>), (values) => values.map((value) => ({ value })))
  }
  const rows = Parallel.stream(source, (value) => Effect.succeed({ value }), { concurrency: 1, buffer: readAhead - 1 })
  // A turn of the event loop lets an async source fill the next chunk, where it would otherwise give one item each.
  const turn = Effect.promise(() => setImmediate())
  return Stream.tap(inSlices(rows), (chunk) => (chunk.length < readAhead ? turn : Effect.void))
}

/** How many items the source holds, exactly or roughly, if that can be known without using it up. */
export const expectedSize = (job: JobSpec, source: AnySource): Effect.Effect<number | undefined> =>
  isInput(source)
    ? estimateRows(source, job.input)
    : Effect.sync(() => (Number.isFinite(sizeOf(source)) ? sizeOf(source) : undefined))

/** Fails as reading would for a file that cannot be opened, so that a mistyped name touches no journal. */
export const checkReadable = (source: AnySource): Effect.Effect<void, unknown> =>
  Effect.suspend(() => {
    if (!isInput(source) || source.path === undefined) return Effect.void
    try {
      accessSync(source.path, constants.R_OK)
      if (!statSync(source.path).isDirectory()) return Effect.void
    } catch {
      // The reader words it.
    }
    return Effect.asVoid(Stream.runHead(readRows(source)))
  })
