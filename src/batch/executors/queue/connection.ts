import type * as BullMq from "bullmq"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { Redis, RedisOptions } from "ioredis"
import { printable } from "../../../shared/text.js"
import { optionalPeer } from "../../../shared/optionalPeer.js"
import type { BatchError } from "../../errors.js"
import { type Address, queueError } from "./address.js"
import { joining, repeating, type Script } from "./joinedScript.js"

/** The connections of one run or worker. All are dropped, without waiting for Redis, when its scope closes. */
export interface Link {
  readonly bullmq: typeof BullMq
  readonly address: Address
  /** For commands, ours and BullMQ's. */
  readonly commands: Redis
  readonly subscriber: Redis
}

const connectSeconds = 5
const silentSeconds = 6

const peer = <A>(name: string, load: () => Promise<A>): Effect.Effect<A, BatchError> =>
  Effect.mapError(
    optionalPeer({ name, neededFor: "Running on a queue", install: "bullmq@6 ioredis@5" }, load),
    (error) => queueError(error.message, error)
  )

/** What went wrong with Redis, in a few words. */
export const reasonOf = (error: unknown): string => {
  // A name with several addresses fails with an aggregate that has no message.
  if (error instanceof AggregateError && error.errors.length > 0) return reasonOf(error.errors[0])
  const text = hasProperty(error, "message") ? String(error.message) : String(error)
  return printable(text.replace(/ script: \w+, on @user_script.*/s, "").replace(/\.\s*$/, ""), 200)
}

const adviceFor = (reason: string): string => {
  if (/NOAUTH|WRONGPASS|invalid password/.test(reason)) return "Check the user and password in the URL."
  if (/NOPERM/.test(reason)) return "Let this user run scripts and use the keys and channels taskwright:*."
  if (/DB index/.test(reason)) return "Choose a database number that the server has."
  if (/certificate/i.test(reason)) return "To trust a private authority, name its file in NODE_EXTRA_CA_CERTS."
  return "Check that it is running, and that the host, the port and redis:// or rediss:// are right."
}

/** The error for a Redis that cannot be used from the start. It holds no cause, as ioredis's may hold the password. */
export const unusable = (address: Address, error: unknown): BatchError => {
  const reason = reasonOf(error)
  return queueError(`cannot use Redis at ${address.shown}: ${reason}. ${adviceFor(reason)}`)
}

/** Listens to an emitter while the scope is open. */
export const listen = <Args extends Array<unknown>>(
  client: Redis,
  event: string,
  listener: (...args: Args) => void
): Effect.Effect<void, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => void client.on(event, listener as () => void)),
    () => Effect.sync(() => client.off(event, listener as () => void))
  )

/** Sends commands, and fails as soon as the connection is down: BullMQ and ioredis would both wait for ever. */
export const request = <A>(client: Redis, send: () => Promise<A>): Effect.Effect<A, Error> =>
  Effect.async((resume) => {
    const onClose = (): void => resume(Effect.fail(new Error("the connection closed")))
    if (client.status !== "ready") return onClose()
    const forget = (): void => void client.off("close", onClose)
    client.once("close", onClose)
    send()
      .finally(forget)
      .then(
        (value) => resume(Effect.succeed(value)),
        (error: Error) => resume(Effect.fail(error))
      )
    return Effect.sync(forget)
  })

/** Fails at the first error. ioredis alone would try again for ever, or go on in database 0 after a refused SELECT. */
const firstConnect = (client: Redis): Effect.Effect<void, unknown> =>
  Effect.async((resume) => {
    const fail = (error: unknown): void => resume(Effect.fail(error))
    client.once("error", fail)
    client.connect().then(() => resume(Effect.void), fail)
  })

const checkServer = (client: Redis, address: Address): Effect.Effect<void, BatchError> =>
  Effect.gen(function* () {
    // Some hosted servers do not offer INFO.
    const info = yield* Effect.orElseSucceed(
      request(client, () => client.info()),
      () => ""
    )
    const field = (name: string): string | undefined => new RegExp(`^${name}:(.*)$`, "m").exec(info)?.[1]
    const refuse = (what: string): BatchError => queueError(`cannot use Redis at ${address.shown}: ${what}`)
    if (field("cluster_enabled") === "1") return yield* refuse("it is a cluster. Use a single server.")
    if (field("role") === "slave") return yield* refuse("it is a replica. Use its primary.")
    if (parseFloat(field("redis_version") ?? "") < 6.2) return yield* refuse("it is too old. Use 6.2 or newer.")
    const policy = field("maxmemory_policy") ?? "noeviction"
    if (policy === "noeviction") return
    yield* Effect.logWarning(
      `Redis at ${address.shown} evicts keys when it is full (${printable(policy)}), which makes items run again. Set its maxmemory-policy to noeviction.`
    )
  })

/**
 * Has all connections remade when the server falls silent, as after a failover or a cut cable. It counts its own turns
 * and not the time, so that a blocked event loop is not taken for silence.
 */
const watchForSilence = (commands: Redis, clients: ReadonlyArray<Redis>): Effect.Effect<never> => {
  let bytesRead = 0
  let silentTurns = 0
  const turn = Effect.sync(() => {
    const { status, stream } = commands
    const isConnected = status === "ready" || status === "connect"
    silentTurns = isConnected && stream.bytesRead === bytesRead ? silentTurns + 1 : 0
    bytesRead = stream.bytesRead
    if (silentTurns === 1 && status === "ready") commands.ping().catch(() => {})
    // No answer is due while a large value is still on its way out.
    if (silentTurns < (stream.writableLength > 0 ? 10 * silentSeconds : silentSeconds)) return
    for (const client of clients) client.stream?.destroy(new Error(`no answer in ${silentTurns}s`))
  })
  return Effect.forever(Effect.delay(turn, "1 second"))
}

/** Loads BullMQ and connects, or fails within seconds. Once made, connections are remade for as long as it takes. */
export const connect = (address: Address, settings: RedisOptions = {}): Effect.Effect<Link, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const ioredis = yield* peer("ioredis", () => import("ioredis"))
    const bullmq = yield* peer("bullmq", () => import("bullmq"))
    const clients: Array<Redis> = []
    let isClosed = false

    // BullMQ makes a connection of its own with `duplicate`, and may reconnect it after it has been closed.
    class Client extends ioredis.Redis {
      constructor(options: RedisOptions) {
        super(options)
        clients.push(this.on("error", () => {}).setMaxListeners(1000))
      }
      override duplicate(override?: RedisOptions): Redis {
        return new Client({ ...this.options, ...override })
      }
      override defineCommand(name: string, definition: Parameters<Redis["defineCommand"]>[1]): void {
        super.defineCommand(name, definition)
        if (!name.startsWith("moveToFinished:") || definition.numberOfKeys === undefined) return
        const joined = `${name}:joined`
        super.defineCommand(joined, { lua: repeating(definition.lua, definition.numberOfKeys), numberOfKeys: 0 })
        const scripts = this as unknown as Record<string, Script>
        scripts[name] = joining(scripts[name]!.bind(this), scripts[joined]!.bind(this))
      }
      override connect(): Promise<void> {
        return isClosed ? Promise.reject(new Error("Connection is closed.")) : super.connect()
      }
    }
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        isClosed = true
        for (const client of clients) if (client.status !== "end") client.disconnect()
      })
    )

    const { shown: _, ...place } = address
    const commands = new Client({
      ...place,
      family: 0,
      lazyConnect: true,
      connectTimeout: connectSeconds * 1000,
      disconnectTimeout: 100,
      keepAlive: 10_000,
      maxRetriesPerRequest: null,
      retryStrategy: (tries) => Math.min(tries * 100, 1000),
      // After a failover the old primary still answers, as a replica.
      reconnectOnError: (error) => error.message.includes("READONLY"),
      ...settings
    })
    const subscriber = commands.duplicate()
    yield* Effect.forEach([commands, subscriber], firstConnect).pipe(
      Effect.timeoutFail({ duration: connectSeconds * 1000, onTimeout: () => `no answer in ${connectSeconds}s` }),
      Effect.mapError((error) => unusable(address, error)),
      Effect.interruptible
    )
    yield* Effect.forkScoped(Effect.interruptible(watchForSilence(commands, clients)))
    yield* checkServer(commands, address)
    return { bullmq, address, commands, subscriber }
  })

/** Hands over each message of the channel, also after reconnecting, until the scope closes. */
export const subscribe = (
  { address, subscriber }: Link,
  channel: string,
  onMessage: (message: string) => void
): Effect.Effect<void, BatchError, Scope.Scope> =>
  Effect.zipRight(
    listen(subscriber, "message", (_: string, message: string) => onMessage(message)),
    request(subscriber, () => subscriber.subscribe(channel))
  ).pipe(
    Effect.mapError((error) => unusable(address, error)),
    Effect.asVoid
  )
