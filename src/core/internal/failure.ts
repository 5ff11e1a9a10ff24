import * as Cause from "effect/Cause"
import type * as Exit from "effect/Exit"
import { hasProperty } from "effect/Predicate"
import type { Origin } from "../../shared/origin.js"

/** What was running when something failed. */
export interface Place {
  /** The name of the task, stage or record key. */
  readonly name?: string
  /** The id of the task. */
  readonly taskId?: number
  /** The item's position in its source, from 0. */
  readonly index?: number
  /** The item itself. */
  readonly item?: unknown
  /** Which try this was, from 1, under a retry. */
  readonly attempt?: number
  /** The user's line that started the work, as `file:line:col`. */
  readonly origin?: string
}

/** One error and where it happened. Under nested work, each field comes from the innermost level that has it. */
export interface Failure<out E> extends Place {
  /** The value that was raised, untouched. */
  readonly error: E
  /** The enclosing items and tasks, from the inside out. */
  readonly within?: ReadonlyArray<Place>
}

/** The two lists of an aggregate. */
export interface Failures<E = unknown> {
  readonly failures: ReadonlyArray<Failure<E>>
  readonly defects: ReadonlyArray<Failure<unknown>>
}

/** A place whose origin is not formatted yet. */
export type Site = Omit<Place, "origin"> & { readonly origin?: Origin | undefined }

/** A cause that someone must still deliver. `E` is left out only where it goes to `Unobserved`, which takes any. */
export interface Held<out E = unknown> {
  readonly cause: Cause.Cause<E>
  readonly site: Site
}

/** The cause of an exit, if it has one. */
export const heldIn = <A, E>(exit: Exit.Exit<A, E>, site: Site = {}): Array<Held<E>> =>
  exit._tag === "Success" ? [] : [{ cause: exit.cause, site }]

type Leaf<E = unknown> = Cause.Fail<E> | Cause.Die

/** The failures and defects of a cause, in order. Unlike `Cause.failures` it keeps the nodes' identity. */
export const leavesOf = <E>(cause: Cause.Cause<E>): Array<Leaf<E>> => {
  const leaves: Array<Leaf<E>> = []
  const pending = [cause]
  for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
    if (node._tag === "Fail" || node._tag === "Die") leaves.push(node)
    else if (node._tag === "Sequential" || node._tag === "Parallel") pending.push(node.right, node.left)
  }
  return leaves
}

/** The value raised, without the proxy that Effect puts around it inside a span. */
export const errorOf = (leaf: Leaf): unknown => Cause.originalError(leaf._tag === "Fail" ? leaf.error : leaf.defect)

/** By shape, so that an aggregate from a second copy of the package, or from a thread, counts too. */
export const isAggregate = (value: unknown): value is Failures =>
  hasProperty(value, "_tag") &&
  value._tag === "AggregateFailure" &&
  hasProperty(value, "failures") &&
  Array.isArray(value.failures) &&
  hasProperty(value, "defects") &&
  Array.isArray(value.defects)

// `Task.join` raises a bare error; these remember its task, and which records are copies of one failure.
const taskSites = new WeakMap<Leaf, Site>()
const originals = new WeakMap<object, object>()

/** The same failures, marked as raised by the task at `site` unless they came from a task that it joined. */
export const attribute = <E>(cause: Cause.Cause<E>, site: Site): Cause.Cause<E> =>
  leavesOf(cause)
    .map((leaf): Cause.Cause<E> => {
      if (taskSites.has(leaf)) return leaf
      const copy = (leaf._tag === "Fail" ? Cause.fail(errorOf(leaf)) : Cause.die(errorOf(leaf))) as Leaf<E>
      taskSites.set(copy, site)
      return copy
    })
    .reduce((left, right) => Cause.sequential(left, right))

const toPlace = (site: Site): Place => {
  const { origin, ...fields } = site
  const place: Record<string, unknown> = origin?.text === undefined ? fields : { ...fields, origin: origin.text }
  if (place.name === undefined) delete place.name
  return place
}

const nest = (inner: Failure<unknown>, outer: Place): Failure<unknown> => {
  if (inner.taskId !== undefined && inner.taskId === outer.taskId) return inner
  const { name, ...unnamed } = outer
  const isLevel = outer.index !== undefined || outer.taskId !== undefined || name !== undefined
  const ownsLevel = inner.index !== undefined || inner.taskId !== undefined || inner.name !== undefined
  const nested = {
    ...(inner.taskId === undefined ? outer : unnamed),
    ...inner,
    ...(isLevel && ownsLevel && { within: [...(inner.within ?? []), outer] })
  }
  originals.set(nested, originals.get(inner) ?? inner)
  return nested
}

/**
 * Turns causes into records, opening the aggregates inside them. With `distinct`, a task's failure that arrives in
 * several ways (two joins, say) is listed once.
 */
export const flatten = (held: Iterable<Held>, distinct: boolean = false): Failures => {
  const failures: Array<Failure<unknown>> = []
  const defects: Array<Failure<unknown>> = []
  const seen = new Set<object>()
  for (const { cause, site } of held) {
    for (const leaf of leavesOf(cause)) {
      const error = errorOf(leaf)
      const taskSite = taskSites.get(leaf)
      const places = (taskSite === undefined || taskSite === site ? [site] : [taskSite, site]).map(toPlace)
      const add = (list: Array<Failure<unknown>>, record: Failure<unknown>, outer: ReadonlyArray<Place>): void => {
        const original = originals.get(record) ?? record
        if (distinct && seen.has(original)) return
        if (distinct) seen.add(original)
        list.push(outer.reduce(nest, record))
      }
      if (isAggregate(error)) {
        const madeFatal = leaf._tag === "Die" && error.defects.length === 0
        for (const record of error.failures) add(madeFatal ? defects : failures, record, places)
        for (const record of error.defects) add(defects, record, places)
      } else {
        const record = { error, ...places[0] }
        if (taskSite !== undefined) originals.set(record, leaf)
        add(leaf._tag === "Fail" ? failures : defects, record, places.slice(1))
      }
    }
  }
  return { failures, defects }
}
