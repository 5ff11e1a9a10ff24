import type { TaskState } from "../../core/kernel.js"

// `Promise.all` rejects with the first error and swallows the others, as `race` and `any` swallow whatever comes after
// their result. A plain thenable cannot tell that from `await`, but a real promise can, by the language's own rules:
// - `await` reads its `constructor` and, if that is `Promise`, never calls `then`;
// - those three read it too, and then call `then` on each member with the same functions, which settle their result.

/** The functions that a combinator gave to `then`. Undefined stands for a waiter that takes whatever comes. */
type Waiter = readonly [onValue: object, onError: object] | undefined

/** The functions that have settled a combinator's result, and now ignore their calls. */
const spent = new WeakSet<object>()

/** Whether the engine made this function to settle a promise. A bound function has a name. */
const isResolver = (f: unknown): f is object =>
  typeof f === "function" && f.name === "" && Function.prototype.toString.call(f).includes("[native code]")

/** A task as a promise, which observes its failure only if a waiter really receives it. */
export class TaskPromise<A> extends Promise<A> {
  readonly #task: TaskState<A>
  readonly #settle: (isReceived: boolean) => void
  /** Those that have not been told of the end yet. */
  #waiters: Array<Waiter> = []

  /** `result` gives the value or throws the error, and is told whether anyone receives it. */
  constructor(task: TaskState<A>, result: (isReceived: boolean) => A) {
    let settle!: (isReceived: boolean) => void
    super((resolve, reject) => {
      settle = (isReceived) => {
        try {
          resolve(result(isReceived))
        } catch (error) {
          reject(error)
        }
      }
    })
    this.#task = task
    this.#settle = settle
  }

  static {
    Object.defineProperty(this.prototype, "constructor", {
      get(this: object) {
        if (#task in this) this.#addWaiter()
        return Promise
      }
    })
  }

  override then<B = A, C = never>(
    onValue?: ((value: A) => B | PromiseLike<B>) | null,
    onError?: ((error: unknown) => C | PromiseLike<C>) | null
  ): Promise<B | C> {
    const isCombinator = isResolver(onValue) && isResolver(onError)
    // Its reading of `constructor` was no `await` after all, and nor is the one that `super.then` makes.
    if (isCombinator && this.#waiters.at(-1) === undefined) this.#waiters.pop()
    const derived = super.then(onValue, onError)
    if (isCombinator) this.#waiters[this.#waiters.length - 1] = [onValue, onError]
    return derived
  }

  #addWaiter(): void {
    if (this.#waiters.push(undefined) > 1) return
    if (this.#task.exit === undefined) this.#task.onEnd(() => this.#tellWaiters())
    else void Promise.resolve().then(() => this.#tellWaiters())
  }

  #tellWaiters(): void {
    const waiters = this.#waiters.splice(0)
    if (waiters.length === 0) return
    const isReceived = waiters.some((waiter) => waiter === undefined || !waiter.some((f) => spent.has(f)))
    for (const waiter of waiters) if (waiter !== undefined) spent.add(waiter[this.#task.status === "succeeded" ? 0 : 1])
    this.#settle(isReceived)
  }
}
