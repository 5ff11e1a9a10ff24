import { dual } from "effect/Function"

/** The work returned a value. */
export interface Succeeded<out A> {
  readonly _tag: "Succeeded"
  readonly value: A
}

/** The work failed with an expected error. */
export interface Failed<out E> {
  readonly _tag: "Failed"
  readonly error: E
}

/** The work hit a bug. If it raised several things, `defect` is an `AggregateFailure` of them all. */
export interface Died {
  readonly _tag: "Died"
  readonly defect: unknown
}

/** The work was cancelled, before or after it began. */
export interface Cancelled {
  readonly _tag: "Cancelled"
  readonly reason?: unknown
}

/** How a task or an item ended, as plain data. */
export type Outcome<A, E = never> = Succeeded<A> | Failed<E> | Died | Cancelled

interface Cases<A, E, Z1, Z2, Z3, Z4> {
  readonly onSucceeded: (value: A) => Z1
  readonly onFailed: (error: E) => Z2
  readonly onDied: (defect: unknown) => Z3
  readonly onCancelled: (reason: unknown) => Z4
}

/** Calls the one case that fits. All four are required, so none is forgotten. */
export const match: {
  <A, E, Z1, Z2, Z3, Z4>(cases: Cases<A, E, Z1, Z2, Z3, Z4>): (self: Outcome<A, E>) => Z1 | Z2 | Z3 | Z4
  <A, E, Z1, Z2, Z3, Z4>(self: Outcome<A, E>, cases: Cases<A, E, Z1, Z2, Z3, Z4>): Z1 | Z2 | Z3 | Z4
} = dual(2, <A, E, Z>(self: Outcome<A, E>, cases: Cases<A, E, Z, Z, Z, Z>): Z => {
  switch (self._tag) {
    case "Succeeded":
      return cases.onSucceeded(self.value)
    case "Failed":
      return cases.onFailed(self.error)
    case "Died":
      return cases.onDied(self.defect)
    case "Cancelled":
      return cases.onCancelled(self.reason)
  }
})
