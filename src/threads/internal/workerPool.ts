import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as LogLevel from "effect/LogLevel"
import { Completion, reportUnobserved, type Site, type Spawner } from "../../core/kernel.js"
import { badOption } from "../../shared/options.js"
import { WorkerFailed } from "./errors.js"
import type { LogEntry, Operation, Raised } from "./protocol.js"
import { type ThreadListener, type Settings, Thread } from "./thread.js"
import { causeOfRaised } from "./unpack.js"

/** Someone in the queue for a thread. It gets one answer unless it withdraws, and must not call the pool meanwhile. */
type Waiter = (answer: Exit.Exit<Thread, WorkerFailed>) => void

/** After this many threads in a row have died without beginning an item, none is started for a while. */
const mostFailedStarts = 3
const coolOffMillis = 5000
/** Stuck threads keep their memory, so only this many are replaced. */
const mostStuck = 8

export const poolClosed = (): Cause.Cause<never> =>
  Cause.die(new Error("The pool's scope has closed. Keep it open for as long as the pool is used"))

/** A pool's threads, and the queue for them: first come, first served. A dead thread is replaced when one is needed. */
export class WorkerPool implements ThreadListener {
  /** Completes when every first thread has loaded the module, or with the failure of one. */
  readonly opened: Completion<WorkerFailed | void> = new Completion()
  private readonly ended = new Completion()
  private openingFailure: WorkerFailed | undefined
  isClosed = false
  private names: ReadonlyArray<string> = []
  private readonly threads = new Set<Thread>()
  private idle: Array<Thread> = []
  private stuck: Array<Thread> = []
  private readonly waiters = new Set<Waiter>()
  // Kept, because a new iterator would step over every deleted entry again.
  private readonly queue = this.waiters.values()
  private unready: number
  private failedStarts = 0
  private lastFailedStart: { readonly failure: WorkerFailed; readonly at: number } | undefined
  private reports = 0

  constructor(
    readonly settings: Settings,
    private readonly spawner: Spawner,
    private readonly site: Site
  ) {
    this.unready = settings.size
  }

  open(): void {
    while (this.threads.size < this.settings.size && this.openingFailure === undefined) this.startThread()
  }

  /** Ends every thread. Calls still running are cancelled and die. */
  readonly close: Effect.Effect<void> = Effect.suspend(() => {
    this.isClosed = true
    this.serve()
    for (const thread of [...this.threads]) {
      if (thread.request === undefined) thread.close()
      else thread.request.onPoolClosing()
    }
    this.noticeEnd()
    return this.ended.await
  })

  /** Throws unless the module exports a function of this name. */
  check(name: string): void {
    if (this.names.includes(name)) return
    const known = this.names.map((one) => `"${one}"`).join(", ") || "it has none"
    throw badOption("name", `a function that ${this.settings.module} exports (${known})`, name)
  }

  enqueue(waiter: Waiter): void {
    this.waiters.add(waiter)
    this.serve()
  }

  withdraw(waiter: Waiter): void {
    this.waiters.delete(waiter)
  }

  release(thread: Thread): void {
    if (this.isClosed) return thread.close()
    this.idle.push(thread)
    this.serve()
  }

  /** Lets the threads drop the data of a loop that has ended. */
  forget(operation: Operation): void {
    for (const thread of this.threads) thread.forget(operation)
  }

  /** Notes that a thread has begun an item, or, with a failure, that it died before it could. */
  noteStart(failure?: WorkerFailed): void {
    this.failedStarts = failure === undefined ? 0 : this.failedStarts + 1
    this.lastFailedStart = failure && { failure, at: performance.now() }
  }

  onReady(thread: Thread, names: ReadonlyArray<string>): void {
    this.names = names
    if (--this.unready === 0) this.opened.complete()
    this.release(thread)
  }

  onGone(thread: Thread, failure: WorkerFailed | undefined): void {
    this.threads.delete(thread)
    this.idle = this.idle.filter((other) => other !== thread)
    if (thread.isStuck) this.stuck.push(thread)
    if (thread.request !== undefined) thread.request.onDeath(failure)
    else if (failure !== undefined) this.onIdleDeath(failure, thread.isReady)
    this.serve()
    this.noticeEnd()
  }

  onUnobserved(error: unknown): void {
    this.report(reportUnobserved([{ cause: Cause.fail(error), site: this.site }]))
  }

  onLog({ level, message, annotations }: LogEntry, raised: ReadonlyArray<Raised>): void {
    const log = Effect.logWithLevel(LogLevel.fromLiteral(level as LogLevel.Literal), ...message, causeOfRaised(raised))
    this.report(Effect.annotateLogs(log, annotations))
  }

  /** Runs `effect` with the services of the pool's maker. Closing waits for it. */
  private report(effect: Effect.Effect<void>): void {
    this.reports++
    this.spawner.spawn(effect, () => {
      this.reports--
      this.noticeEnd()
    })
  }

  /** Deals with a thread that died with no item to fail. */
  private onIdleDeath(failure: WorkerFailed, wasReady: boolean): void {
    if (this.unready > 0) {
      // The others usually fail to start in the same way, which is one failure.
      if (this.openingFailure !== undefined && this.openingFailure.message !== failure.message)
        this.onUnobserved(failure)
      this.openingFailure ??= failure
      return this.opened.complete(failure)
    }
    if (!wasReady) this.noteStart(failure)
    const goesToCallers = this.threads.size === 0 && this.waiters.size > 0 && this.whyNoStart() === failure
    if (!goesToCallers) this.onUnobserved(failure)
  }

  private startThread(): void {
    try {
      this.threads.add(new Thread(this.settings, this))
    } catch (cause) {
      this.onIdleDeath(new WorkerFailed({ reason: "start", module: this.settings.module, cause }), false)
    }
  }

  /** Why no thread may be started now, if none may. */
  private whyNoStart(): WorkerFailed | undefined {
    this.stuck = this.stuck.filter((thread) => thread.isStuck)
    if (this.stuck.length >= mostStuck) return new WorkerFailed({ reason: "stuck", module: this.settings.module })
    const last = this.failedStarts >= mostFailedStarts ? this.lastFailedStart : undefined
    return last !== undefined && performance.now() - last.at < coolOffMillis ? last.failure : undefined
  }

  /** Answers the waiters in turn, starting threads for them while there is room for more. */
  private serve(): void {
    while (this.waiters.size > 0) {
      const thread = this.idle.pop()
      if (this.isClosed) this.nextWaiter()(Exit.failCause(poolClosed()))
      else if (thread !== undefined) {
        if (!thread.isEnding) this.nextWaiter()(Exit.succeed(thread))
      } else {
        if (this.threads.size >= this.settings.size) return
        const obstacle = this.whyNoStart()
        if (obstacle === undefined) this.startThread()
        else if (this.threads.size > 0) return
        else this.nextWaiter()(Exit.fail(obstacle))
      }
    }
  }

  private nextWaiter(): Waiter {
    const waiter = this.queue.next().value as Waiter
    this.waiters.delete(waiter)
    return waiter
  }

  private noticeEnd(): void {
    if (this.isClosed && this.threads.size === 0 && this.reports === 0) this.ended.complete()
  }
}
