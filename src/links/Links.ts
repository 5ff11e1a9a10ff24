import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import type { FileSystem } from "@effect/platform/FileSystem"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Mailbox from "effect/Mailbox"
import * as Stream from "effect/Stream"
import { type Cancelled, guard, type Token } from "../core/Cancellation.js"
import type { Input, InputError, Link, Report } from "./internal/model.js"
import { run } from "./internal/run.js"
import type { Options } from "./internal/settings.js"
import { clientLayer } from "./internal/web/client.js"

export { InputError } from "./internal/model.js"
export type { Input, Link, Report, Site, SiteName, Status, Summary, Unsaved } from "./internal/model.js"
export type { Options } from "./internal/settings.js"

/** What a check fails with. A broken link is a result, and no error. */
export type CheckError<T extends Token | undefined = undefined> = InputError | (T extends Token ? Cancelled : never)

const start = <T extends Token | undefined>(
  inputs: Input | Iterable<Input>,
  options: Options<T>,
  emit?: (link: Link) => Effect.Effect<unknown>
): Effect.Effect<Report, CheckError<T>, FileSystem | HttpClient> => {
  const work = run(inputs, options, emit)
  // The compiler cannot tell from `token` which branch `CheckError` takes.
  return options.token === undefined ? work : (guard(work, options.token) as typeof work)
}

/**
 * Checks every link in the documents and gives the verdicts in the documents' order. All documents are read before the
 * first request. Interrupting it aborts the requests under way, and returns when they have ended.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { Links } from "taskwright/links"
 *
 * const { links } = await Effect.runPromise(Effect.provide(Links.check(["README.md", "docs"]), Links.layer))
 * for (const { file, line, url, status } of links) if (status === "broken") console.log(`${file}:${line}: ${url}`)
 * ```
 */
export const check = <T extends Token | undefined = undefined>(
  inputs: Input | Iterable<Input>,
  options: Options<T> = {}
): Effect.Effect<Report, CheckError<T>, FileSystem | HttpClient> => start(inputs, options)

/**
 * Like `check`, but gives each link as soon as it is decided. The check waits for a consumer that falls behind, and
 * stops when the consumer leaves.
 *
 * @example
 * ```ts
 * import { Effect, Stream } from "effect"
 * import { Links } from "taskwright/links"
 *
 * const firstBroken = Stream.runHead(Stream.filter(Links.stream("docs"), (link) => link.status === "broken"))
 * console.log(await Effect.runPromise(Effect.provide(firstBroken, Links.layer)))
 * ```
 */
export const stream = <T extends Token | undefined = undefined>(
  inputs: Input | Iterable<Input>,
  options: Options<T> = {}
): Stream.Stream<Link, CheckError<T>, FileSystem | HttpClient> =>
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const decided = yield* Mailbox.make<Link, CheckError<T>>(256)
      const work = start(inputs, options, (link) => decided.offer(link))
      yield* Effect.forkScoped(Effect.interruptible(Mailbox.into(work, decided)))
      return Mailbox.toStream(decided)
    })
  )

/**
 * Node's file system, and an HTTP client that honours `http_proxy`, `https_proxy` and `no_proxy`. Any other client will
 * do, so long as it leaves redirects and retries to the checker.
 */
export const layer: Layer.Layer<FileSystem | HttpClient> = Layer.merge(NodeFileSystem.layer, clientLayer)
