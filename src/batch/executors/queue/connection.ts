import type * as BullMq from "bullmq"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { Redis, RedisOptions } from "ioredis"
import { printable } from "../../../shared/text.js"
import { optionalPeer } from "../../../shared/optionalPeer.js"
import type { BatchError } from "../../errors.js"
import { type Address, queueError } from "./address.js"

/** Redis refused a command, or cannot be reached. It holds no cause, as ioredis's may hold the password. */
export class RedisFailure extends Data.TaggedError("RedisFailure")<{ readonly reason: string }> {}

/** An answer from Redis. */
export type Sent<A> = Effect.Effect<A, RedisFailure>

/** The connections of one run or worker. All are dropped, without waiting for Redis, when its scope closes. */
export interface Connection {
  readonly bullmq: typeof BullMq
  readonly address: Address
  /** For commands, ours and BullMQ's. */
  readonly commands: Redis
  /** Sends commands, and fails as soon as the connection is down: BullMQ and ioredis would both wait for ever. */
  readonly send: <A>(commands: () => Promise<A>) => Sent<A>
  /** Opens another connection, on which ioredis never sends a command again by itself. */
  readonly another: Effect.Effect<Pick<Connection, "commands" | "send">>
  /** Gives the number of listeners. They ignore an empty message. */
  readonly publish: (channel: string, message?: string) => Sent<number>
  /** Hands over each message of one channel, also after reconnecting. */
  readonly subscribe: (channel: string, onMessage: (message: string) => void) => Effect.Effect<void, BatchError>
}

const connectSeconds = 5
const silentSeconds = 6
/** The pause before trying again what Redis did not take. */
export const retryMillis = 250
export const tooLarge = "that is more than Redis's maxmemory"

/** Runs an effect until the scope closes. */
export const background = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<void, never, Scope.Scope> =>
  Effect.asVoid(Effect.forkScoped(Effect.interruptible(effect)))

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
  return printable(
    text.replace(/( script: \w+, on @user_script|, with args beginning).*/s, "").replace(/\.\s*$/, ""),
    200
  )
}

const refusals: ReadonlyArray<readonly [RegExp, string]> = [
  [/NOAUTH|WRONGPASS|invalid password/, "Check the user and password in the URL."],
  [/NOPERM|can't (access|run)/, "Let this user run scripts and use the keys and channels taskwright:*."],
  [/unknown (redis )?command/i, "The queue needs that command: have it enabled under its own name."],
  [/WRONGTYPE/, "Another program has written to the keys taskwright:*. Use another database number."],
  [new RegExp(tooLarge), "Raise that, or have the job save its result elsewhere and return where."],
  [/DB index/, "Choose a database number that the server has."],
  [/certificate/i, "To trust a private authority, name its file in NODE_EXTRA_CA_CERTS."]
]

/** Whether trying again cannot help. */
export const isRefusal = ({ reason }: RedisFailure): boolean => refusals.some(([pattern]) => pattern.test(reason))

const explain = (reason: string): string => {
  if (/CLUSTERDOWN|CROSSSLOT|cluster mode/.test(reason)) return "it is a cluster. Use a single server."
  if (/READONLY/.test(reason)) return "it is a replica. Use its primary."
  const advice = refusals.find(([pattern]) => pattern.test(reason))?.[1]
  return `${reason}. ${advice ?? "Check that it is running, and that the host, the port and redis:// or rediss:// are right."}`
}

/** The error for a Redis that cannot be used. */
export const unusable = (address: Address, { reason }: RedisFailure): BatchError =>
  queueError(`cannot use Redis at ${address.shown}: ${explain(reason)}`)

const failureOf = (error: unknown): RedisFailure => new RedisFailure({ reason: reasonOf(error) })

const senderFor = (client: Redis): Connection["send"] => {
  let lastError: unknown
  client.on("error", (error) => (lastError = error)).on("ready", () => (lastError = undefined))
  return (commands) =>
    Effect.async((resume) => {
      const fail = (error: unknown = lastError ?? "the connection closed"): void => resume(failureOf(error))
      if (client.status !== "ready") return fail()
      const onClose = (): void => fail()
      const forget = (): void => void client.off("close", onClose)
      client.once("close", onClose)
      commands()
        .finally(forget)
        .then((value) => resume(Effect.succeed(value)), fail)
      return Effect.sync(forget)
    })
}

/**
 * Fails at the first error: ioredis alone would try again for ever, or go on in database 0 after a refused SELECT.
 * The script finds out a cluster, a replica or a missing right, also where INFO is hidden.
 */
const firstConnect = (commands: Redis, subscriber: Redis): Effect.Effect<void, RedisFailure> =>
  Effect.async((resume) => {
    const fail = (error: unknown): void => resume(failureOf(error))
    // In turn: a TLS handshake that is dropped half done raises an error that nothing catches.
    const open = (client: Redis): Promise<void> => client.once("error", fail).connect()
    open(commands)
      .then(() => open(subscriber))
      .then(() => commands.eval('redis.call("DEL", KEYS[1], KEYS[2])', 2, "taskwright:probe", "taskwright:probe2"))
      .then(() => commands.publish("taskwright:probe", ""))
      .then(() => resume(Effect.void), fail)
  })

/** Gives the fields of INFO by name, or none, as some hosted servers do not offer it. */
export const serverInfo = ({ commands, send }: Connection): Effect.Effect<(name: string) => string | undefined> =>
  send(() => commands.info()).pipe(
    Effect.orElseSucceed(() => ""),
    Effect.map((info) => (name: string) => new RegExp(`^${name}:(.*)$`, "m").exec(info)?.[1])
  )

const checkServer = (connection: Connection): Effect.Effect<void, BatchError> =>
  Effect.gen(function* () {
    const [{ address }, field] = [connection, yield* serverInfo(connection)]
    if (parseFloat(field("redis_version") ?? "") < 6.2) {
      return yield* queueError(`cannot use Redis at ${address.shown}: it is too old. Use 6.2 or newer.`)
    }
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
export const connect = (
  address: Address,
  settings: RedisOptions = {}
): Effect.Effect<Connection, BatchError, Scope.Scope> =>
  Effect.gen(function* () {
    const ioredis = yield* peer("ioredis", () => import("ioredis"))
    const bullmq = yield* peer("bullmq", () => import("bullmq"))
    const clients: Array<Redis> = []
    let isClosed = false

    // BullMQ makes a connection of its own with `duplicate`, and may reconnect it after it has been closed.
    class Client extends ioredis.Redis {
      constructor(options: RedisOptions) {
        super(options)
        // Each command in flight listens for "close". BullMQ adds to this limit, so it cannot be 0 for none.
        clients.push(this.on("error", () => {}).setMaxListeners(1e6))
      }
      override duplicate(override?: RedisOptions): Redis {
        return new Client({ ...this.options, ...override })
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
      // It needs INFO, which a managed server may have renamed.
      enableReadyCheck: false,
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
    const send = senderFor(commands)
    const publish: Connection["publish"] = (channel, message = "") => send(() => commands.publish(channel, message))
    const subscribe: Connection["subscribe"] = (channel, onMessage) =>
      senderFor(subscriber)(() => subscriber.on("message", (_, message) => onMessage(message)).subscribe(channel)).pipe(
        Effect.mapError((failure) => unusable(address, failure))
      )
    const another = Effect.promise(async () => {
      const client = commands.duplicate({ autoResendUnfulfilledCommands: false })
      await client.connect().catch(() => {})
      return { commands: client, send: senderFor(client) }
    })
    const connection = { bullmq, address, commands, send, another, publish, subscribe }
    yield* firstConnect(commands, subscriber).pipe(
      Effect.timeoutFail({
        duration: connectSeconds * 1000,
        onTimeout: () => failureOf(`no answer in ${connectSeconds}s`)
      }),
      Effect.mapError((failure) => unusable(address, failure)),
      Effect.interruptible
    )
    yield* background(watchForSilence(commands, clients))
    yield* checkServer(connection)
    return connection
  })
