// What a run and its workers keep in Redis and say to each other. Any change that an older side would misread needs a
// new format number: it is part of every key and channel, so two formats never meet.
import * as Schema from "effect/Schema"
import { hash } from "node:crypto"
import { describeValue } from "../../../shared/describe.js"
import { printable } from "../../../shared/text.js"
import type { Job, JobSpec } from "../../job/model.js"
import { ownerOf } from "../../journal/owner.js"
import type { ItemResult, SavedStep, WorkItem } from "../../job/work.js"

/** The most calls in one chunk. */
export const largestChunk = 100

/** Leaves no colon, which BullMQ refuses, and nothing that a pattern would read. */
const escape = (text: string): string =>
  text.replace(/[^\w.-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

/** The names that one job has in Redis. */
export interface Names {
  /** BullMQ's prefix, and its queue. */
  readonly prefix: string
  readonly queue: string
  /** The channel on which runs send each `Order`. Its subscribers are the workers. */
  readonly orders: string
  /** Matches the `orders` channel of this job's name in any version and format. */
  readonly anyOrders: string
  /** The stream of a run's `Report`s, and the channel on which workers say that it has grown, or why it cannot. */
  readonly reports: (run: string) => string
  /** The list of the times at which a run's latest attempts began. */
  readonly starts: (run: string) => string
  /** The job as messages call it. */
  readonly shown: string
}

export const namesOf = (job: Job, db: number, format: 1 | 2 = 2): Names => {
  const prefix = `taskwright:v${format}`
  const queue = `${escape(job.name)}@${escape(job.version)}`
  // Channels, unlike keys, are shared by all of a server's databases.
  const own = `${prefix}:db${db}:${queue}`
  return {
    prefix,
    queue,
    orders: `${own}:orders`,
    anyOrders: `taskwright:v*:db${db}:${escape(job.name)}@*:orders`,
    reports: (run) => `${own}:reports:${run}`,
    starts: (run) => `${own}:starts:${run}`,
    shown: `the job ${describeValue(job.name)}${job.version === "" ? "" : ` (version ${printable(job.version, 80)})`}`
  }
}

const digest = (text: string, length: number): string => hash("sha256", text, "base64url").slice(0, length)

/** What the ids of one journal's chunks begin with, before a dot. */
export const runOf = (journalId: string): string => digest(journalId, 16)
export const runOfChunk = (id: string): string => id.slice(0, id.indexOf("."))

export const sourceOf = (job: JobSpec): Chunk["source"] => {
  const { code, namesake } = ownerOf(job, {})
  return { code, path: namesake?.inProject }
}

/** Whether two paths may lead to one job, such as its source and its build. */
export const mayBeSameFile = (one: string, other: string): boolean => {
  const place = (path: string): string => path.replace(/(?<=^|[\\/])(src|dist|build|lib|out)[\\/]/g, "")
  return place(one) === place(other)
}

/** The same text for the same params, and empty for none. */
export const paramsText = (params: Chunk["params"]): string =>
  Object.keys(params).length === 0 ? "" : JSON.stringify(params, Object.keys(params).sort())

/**
 * An item's id, which is the same on resuming, and the same as in format 1. The content and the params are part of
 * it, so that a result is never taken for work that has changed since.
 */
export const itemId = (key: string, inputJson: string, params: string): string =>
  digest(JSON.stringify(key) + inputJson + params, 22)

/** A value that is sent whole, of which only the fields that the queue relies on are checked. */
const opaque = <A>(fields: Schema.Schema.Any): Schema.Schema<A> => {
  const hasFields = Schema.is(fields)
  return Schema.declare((value): value is A => hasFields(value))
}

const counts = { attempts: Schema.Number, millis: Schema.Number }
const Result = opaque<ItemResult>(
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

/** The id of a call's item, or of each member of its group. */
const ids = Schema.NonEmptyArray(Schema.String)

const Call = Schema.Struct({
  ids,
  item: opaque<WorkItem>(Schema.Struct({ index: Schema.Number, key: Schema.String })),
  retries: Schema.NonNegativeInt,
  timeoutMillis: Schema.optional(Schema.NonNegative)
})

const Chunk = Schema.Struct({
  calls: Schema.Array(Call),
  params: Schema.Record({ key: Schema.String, value: Schema.String }),
  rate: Schema.optional(Schema.Struct({ limit: Schema.Positive, perMillis: Schema.Positive })),
  /** A hash of the job's file, and its path in the project if the job is named after it. */
  source: Schema.optional(
    Schema.Struct({ code: Schema.optional(Schema.String), path: Schema.optional(Schema.String) })
  ),
  /** Whether the run sends every call by itself just now. */
  isSlow: Schema.optional(Schema.Boolean),
  /** Whether it must have the worker to itself. */
  alone: Schema.optional(Schema.Boolean)
})

/** An item or a group, with its limits. */
export type Call = typeof Call.Type
/** A BullMQ job's data. */
export type Chunk = typeof Chunk.Type
export const isChunk: (data: unknown) => data is Chunk = Schema.is(Chunk)

const about = { chunk: Schema.String, ids }
const Report = Schema.Union(
  Schema.Struct({
    kind: Schema.Literal("result"),
    ...about,
    result: Result,
    isGroup: Schema.optional(Schema.Boolean),
    /** With a chunk's last result: the time that the worker spent on it, for each call. */
    paceMillis: Schema.optional(Schema.Number)
  }),
  Schema.Struct({ kind: Schema.Literal("step"), ...about, step: opaque<SavedStep>(Schema.Object) }),
  // The worker gave the call up, before it began if `attempts` is 0.
  Schema.Struct({ kind: Schema.Literal("returned"), ...about, attempts: Schema.Number }),
  // The worker that had the chunk died. `wasAlone` says that it was running nothing else.
  Schema.Struct({ kind: Schema.Literal("stalled"), ...about, wasAlone: Schema.Boolean }),
  // The worker's copy of the job's file differs from the run's. It runs the call all the same.
  Schema.Struct({ kind: Schema.Literal("differs"), ...about }),
  // The worker has another job of this name, or cannot open it with the chunk's params.
  Schema.Struct({ kind: Schema.Literal("refused"), ...about, message: Schema.String })
)

/** What a worker tells a run about one call. An entry of the run's stream holds a list of them. */
export type Report = typeof Report.Type
export const readReports = Schema.decodeOption(Schema.parseJson(Schema.Array(Report)))

const Order = Schema.Struct({ order: Schema.Literal("withdraw", "cancel"), chunks: Schema.Array(Schema.String) })

/** Tells workers to give up the calls of chunks that they hold: with `withdraw`, only those that have not begun. */
export type Order = typeof Order.Type
export const readOrder = Schema.decodeOption(Schema.parseJson(Order))
