import type { Transferable } from "node:worker_threads"
import { fieldOf } from "../../../shared/thrown.js"
import { type LoopState, Misuse } from "../loopState.js"
import type { Context, LoopControl } from "../context.js"
import { Abort, Cell, type FromThread } from "../protocol.js"

/** What running items need of their thread. */
export interface Host {
  readonly functions: Map<string, (...args: Array<unknown>) => unknown>
  readonly logLevel: string
  readonly send: (message: FromThread) => void
}

/** The item that a thread is running. All that is costly to make waits until the item asks for it. */
export class Item {
  /** The export that is at work on it. */
  step: string | undefined
  transfers: Array<Transferable> | undefined
  hasEnded = false
  /** Interrupts the Effect that it is running. */
  onAbort: (() => void) | undefined
  private wasTold = false
  private controller: AbortController | undefined

  constructor(
    readonly index: number,
    private readonly cells: Int32Array,
    readonly state: LoopState | undefined
  ) {}

  /** Busy code never lets the message to abort arrive, so reading the signal looks at shared memory too. */
  get signal(): AbortSignal {
    if (this.controller !== undefined) return this.controller.signal
    const { signal } = (this.controller = new AbortController())
    const fresh = (key: keyof AbortSignal): PropertyDescriptor => ({
      get: () => {
        this.noticeAbort()
        return Reflect.get(AbortSignal.prototype, key, signal) as unknown
      }
    })
    return Object.defineProperties(signal, {
      aborted: fresh("aborted"),
      reason: fresh("reason"),
      throwIfAborted: fresh("throwIfAborted")
    })
  }

  get isAborted(): boolean {
    return !this.hasEnded && Atomics.load(this.cells, Cell.abort) !== 0
  }

  /** Aborts the signal if the pool has asked for that. */
  noticeAbort(): void {
    if (!this.isAborted || this.wasTold) return
    this.wasTold = this.controller !== undefined
    this.onAbort?.()
    this.controller?.abort(
      Atomics.load(this.cells, Cell.abort) === Abort.timedOut
        ? new DOMException("The item timed out", "TimeoutError")
        : new DOMException("The item was cancelled", "AbortError")
    )
  }

  /** Whether `error` only says that the item did as its signal asked. */
  isAbort(error: unknown): boolean {
    if (this.controller?.signal.aborted !== true) return false
    const reason: unknown = this.controller.signal.reason
    return error === reason || fieldOf(error, "cause") === reason || fieldOf(error, "name") === "AbortError"
  }
}

const controlOf = ({ state, index }: Item): LoopControl => {
  const exits = (verb: string): LoopState => {
    if (state?.shared.allowsExits === true) return state
    throw new Misuse(`loop.${verb} works only under forEach, for and forAll, which need no result from each item`)
  }
  return {
    break: () => exits("break").break(index),
    stop: () => exits("stop").stop(),
    get isExceptional() {
      return state?.isExceptional ?? false
    },
    get shouldExit() {
      return state?.shouldExit(index) ?? false
    }
  }
}

export class ItemContext implements Context {
  readonly index: number
  readonly data: unknown
  readonly #item: Item

  constructor(item: Item, data: unknown) {
    this.index = item.index
    this.data = data
    this.#item = item
  }

  get signal(): AbortSignal {
    return this.#item.signal
  }

  get loop(): LoopControl {
    return controlOf(this.#item)
  }

  get transfer(): Context["transfer"] {
    return (...buffers) => void (this.#item.transfers ??= []).push(...buffers)
  }
}
