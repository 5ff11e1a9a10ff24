import type { StandardSchemaV1 } from "@standard-schema/spec"
import { hasProperty } from "effect/Predicate"
import type * as Layer from "effect/Layer"
import type { Contravariant, Covariant } from "effect/Types"

/** A schema of `effect/Schema` or `@effect/schema`, by the shape that the two share. */
export interface EffectSchema {
  readonly Type: unknown
  readonly Encoded: unknown
  readonly Context: unknown
  readonly ast: unknown
}

/** A schema of `effect/Schema`, `@effect/schema` or any Standard Schema library. */
export type AnySchema = EffectSchema | StandardSchemaV1

/** What `run` is told beside its item. */
export interface ItemContext {
  /** Aborts when this attempt times out or is cancelled. */
  readonly signal: AbortSignal
  /** Which try this is in this run, from 1. */
  readonly attempt: number
  /** The item's position in the input, from 0. */
  readonly index: number
  /** The same for this item in every attempt and every run, wherever it stands: use it to make the work idempotent. */
  readonly key: string
}

export const JobTypeId: unique symbol = Symbol.for("taskwright/Job")

/** Work to do for each item: it takes items `I`, stores values `A`, fails with `E` and needs the services `R`. */
export interface Job<in I = never, out A = unknown, out E = unknown, out R = unknown> {
  readonly [JobTypeId]: {
    readonly _I?: Contravariant<I>
    readonly _A?: Covariant<A>
    readonly _E?: Covariant<E>
    readonly _R?: Covariant<R>
  }
  /** Names its journal and its queue. */
  readonly name: string
  /** Empty if it was given none. */
  readonly version: string
}

/** A job as the runner sees it. */
export interface JobSpec extends Job {
  readonly input?: AnySchema | undefined
  readonly output?: AnySchema | undefined
  readonly key?: ((item: unknown) => unknown) | undefined
  readonly run: (item: unknown, context: ItemContext) => unknown
  readonly layer?: Layer.Layer<never, unknown, unknown> | undefined
  readonly concurrency?: number | undefined
  readonly retries?: number | undefined
  readonly timeoutMillis?: number | undefined
  /** The absolute path of the module that exports it, if it was loaded from one. */
  readonly file?: string | undefined
  /** Set by jobs that use no HttpClient or FileSystem, which then are never loaded. */
  readonly isSelfContained?: boolean | undefined
}

export const isJob = (value: unknown): value is JobSpec => hasProperty(value, JobTypeId)
