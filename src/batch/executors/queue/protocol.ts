// What a run and its workers keep in Redis and say to each other. Any change that an older side would misread needs a
// new format number: it is part of every key and channel, so two formats never meet.
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { hash } from "node:crypto"
import { describeValue } from "../../../shared/describe.js"
import { printable } from "../../../shared/text.js"
import type { ItemResult } from "../../job/work.js"
import type { Job } from "../../job/model.js"

const format = 1

/** BullMQ's prefix for every key. */
export const prefix = `taskwright:v${format}`

/** The names that one job has in Redis. */
export interface Names {
  /** The BullMQ queue. */
  readonly queue: string
  /** The channel on which runs send each `Order`. Its subscribers are the workers. */
  readonly orders: string
  /** Matches the `orders` channel of this job's name in any version and format. */
  readonly kindred: string
  /** The channel on which workers tell a run the ids of its entries that have ended, joined by spaces. */
  readonly ended: (run: string) => string
  /** The list of the times at which a run's latest attempts began. */
  readonly starts: (run: string) => string
  /** The job as messages call it. */
  readonly shown: string
}

/** Leaves no colon, which BullMQ refuses, and nothing that a pattern would read. */
const escape = (text: string): string =>
  text.replace(/[^\w.-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const namesOf = (job: Job, db: number): Names => {
  const queue = `${escape(job.name)}@${escape(job.version)}`
  // Channels, unlike keys, are shared by all of a server's databases.
  const channel = `${prefix}:db${db}:${queue}`
  return {
    queue,
    orders: `${channel}:orders`,
    kindred: `taskwright:v*:db${db}:${escape(job.name)}@*:orders`,
    ended: (run) => `${channel}:ended:${run}`,
    starts: (run) => `${prefix}:${queue}:starts:${run}`,
    shown: `the job ${describeValue(job.name)}${job.version === "" ? "" : ` (version ${printable(job.version, 80)})`}`
  }
}

const digest = (text: string, length: number): string => hash("sha256", text, "base64url").slice(0, length)

/** What the ids of one journal's entries begin with. */
export const runOf = (journalId: string): string => digest(journalId, 16)

/**
 * An entry's id: the same on resuming, never an integer, and free of colons whatever the key holds. The content is
 * part of it, so that a result is never taken for a row that has been edited since.
 */
export const idOf = (run: string, key: string, inputJson: string): string =>
  `${run}.${digest(JSON.stringify(key) + inputJson, 22)}`

export const runOfId = (id: string): string => id.slice(0, id.indexOf("."))

const Entry = Schema.Struct({
  index: Schema.Number,
  key: Schema.String,
  input: Schema.optional(Schema.Unknown),
  line: Schema.optional(Schema.Number),
  retries: Schema.NonNegativeInt,
  timeoutMillis: Schema.optional(Schema.NonNegative),
  rate: Schema.optional(Schema.Struct({ limit: Schema.Positive, perMillis: Schema.Positive }))
})

/** A BullMQ job's data: one item, and the limits of the run that sent it. */
export type Entry = typeof Entry.Type

/** An entry as JSON text. `inputJson` is empty for an item that is undefined. */
export const writeEntry = (entry: Omit<Entry, "input">, inputJson: string): string =>
  inputJson === "" ? JSON.stringify(entry) : `{"input":${inputJson},${JSON.stringify(entry).slice(1)}`

export const isEntry: (data: unknown) => data is Entry = Schema.is(Entry)

const counts = { attempts: Schema.Number, millis: Schema.Number }
const isResult: (data: unknown) => data is ItemResult = Schema.is(
  Schema.Union(
    Schema.Struct({ status: Schema.Literal("succeeded"), ...counts, json: Schema.String }),
    Schema.Struct({
      status: Schema.Literal("failed"),
      ...counts,
      error: Schema.Struct({ name: Schema.String, message: Schema.String })
    }),
    Schema.Struct({ status: Schema.Literal("interrupted"), ...counts })
  )
)

const parseJson = Option.liftThrowable((text: string): unknown => JSON.parse(text))

/** Reads a BullMQ job's return value. A failed item is a completed job too: BullMQ retries nothing. */
export const readResult = (json: string): Option.Option<ItemResult> => Option.filter(parseJson(json), isResult)

const Order = Schema.Struct({ order: Schema.Literal("withdraw", "cancel"), ids: Schema.Array(Schema.String) })

/** Tells workers to give up entries that they hold: with `withdraw`, only those that have not begun. */
export type Order = typeof Order.Type
export const readOrder = (json: string): Option.Option<Order> => Option.filter(parseJson(json), Schema.is(Order))

/** The result of an item that was withdrawn before it began. */
export const notRun: ItemResult = { status: "interrupted", attempts: 0, millis: 0 }

/** The result of an item that the queue, and not the job, has failed. */
export const failedInQueue = (message: string, attempts: number = 0): ItemResult => ({
  status: "failed",
  attempts,
  millis: 0,
  error: { _tag: "WorkerFailed", name: "WorkerFailed", message }
})
