import type { FileSystem } from "@effect/platform/FileSystem"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Parallel from "../../core/Parallel.js"
import { inputError } from "./discover.js"
import type { Parsed } from "./documents.js"
import { typeAt } from "./files.js"
import { makeLocalChecker } from "./local.js"
import { type Input, type InputError, type Link, type Report, skipped, unverified, type Verdict } from "./model.js"
import type { Found } from "./parse/outline.js"
import { readDocuments } from "./read.js"
import { type LocalTarget, type Route, route } from "./route.js"
import { type Options, Settings } from "./settings.js"
import { checkWeb } from "./web/check.js"
import { makeWorkspace, pathFrom } from "./workspace.js"

interface Occurrence {
  /** Its place in the report. */
  readonly index: number
  readonly file: string
  readonly found: Found
}

/** The links sorted by how they are checked. Those to one URL are checked together. */
interface Plan {
  readonly total: number
  readonly settled: ReadonlyArray<readonly [Occurrence, Verdict]>
  readonly local: ReadonlyArray<readonly [Occurrence, from: string, LocalTarget]>
  readonly web: ReadonlyMap<string, { readonly url: URL; readonly occurrences: ReadonlyArray<Occurrence> }>
}

/** The verdicts of an earlier result, by the URL that was fetched for them. */
const earlierVerdicts = (previous: Options["previous"], settings: Settings): Map<string, Verdict> => {
  const verdicts = new Map<string, Verdict>()
  for (const { url, status, reason } of previous?.links ?? []) {
    const routed = status === "skipped" ? undefined : route(url, settings)
    if (routed?._tag === "Web") verdicts.set(routed.url.href, reason === undefined ? { status } : { status, reason })
  }
  return verdicts
}

const plan = (documents: ReadonlyMap<string, Parsed>, settings: Settings, earlier: Map<string, Verdict>): Plan => {
  const settled: Array<Plan["settled"][number]> = []
  const local: Array<Plan["local"][number]> = []
  const web = new Map<string, { url: URL; occurrences: Array<Occurrence> }>()
  let total = 0
  for (const [path, { outline }] of documents) {
    const file = pathFrom(settings.cwd, path)
    for (const found of outline.links) {
      const occurrence = { index: total++, file, found }
      const routed: Route = outline.ignores(found)
        ? { _tag: "Settled", verdict: skipped("ignored by a comment") }
        : found.isUndefined
          ? { _tag: "Settled", verdict: unverified("undefined reference") }
          : route(found.url, settings)
      if (routed._tag === "Settled") settled.push([occurrence, routed.verdict])
      else if (routed._tag === "Local") local.push([occurrence, path, routed.target])
      else if (earlier.has(routed.url.href)) settled.push([occurrence, earlier.get(routed.url.href)!])
      else if (web.has(routed.url.href)) web.get(routed.url.href)!.occurrences.push(occurrence)
      else web.set(routed.url.href, { url: routed.url, occurrences: [occurrence] })
    }
  }
  return { total, settled, local, web }
}

const linkOf = ({ file, found: { line, column, url, definitionLine } }: Occurrence, verdict: Verdict): Link => ({
  file,
  line,
  column,
  url,
  ...verdict,
  ...(definitionLine === undefined ? undefined : { definitionLine })
})

/** Reads every document, then checks local and web links side by side. `emit` is given each link as it is decided. */
export const run = (
  inputs: Input | Iterable<Input>,
  options: Options,
  emit: (link: Link) => Effect.Effect<unknown> = () => Effect.void
): Effect.Effect<Report, InputError, FileSystem | HttpClient> =>
  Effect.gen(function* () {
    const settings = new Settings(options)
    const workspace = yield* makeWorkspace(settings)
    if (settings.rootDir !== undefined && (yield* typeAt(workspace.fs, settings.rootDir)) !== "Directory") {
      return yield* inputError(options.rootDir!, "the root must be an existing folder")
    }
    const documents = yield* readDocuments(workspace, inputs)
    const { total, settled, local, web } = plan(documents, settings, earlierVerdicts(options.previous, settings))

    const links = new Array<Link>(total)
    const summary = { files: documents.size, total, ok: 0, broken: 0, unverified: 0, skipped: 0 }
    const record = (occurrence: Occurrence, verdict: Verdict): Effect.Effect<unknown> => {
      summary[verdict.status]++
      options.onProgress?.({ ...summary })
      return emit((links[occurrence.index] = linkOf(occurrence, verdict)))
    }
    options.onProgress?.({ ...summary })

    for (const [occurrence, verdict] of settled) yield* record(occurrence, verdict)
    const checkLocal = yield* makeLocalChecker(workspace, documents)
    const localChecks = Parallel.forEach(local, ([occurrence, from, target]) =>
      Effect.flatMap(checkLocal(from, target), (verdict) => record(occurrence, verdict))
    )
    const webChecks = checkWeb(workspace, web.values(), ({ occurrences }, verdict) =>
      Effect.forEach(occurrences, (occurrence) => record(occurrence, verdict), { discard: true })
    )
    yield* Parallel.invoke(settings.offline ? [localChecks] : [webChecks, localChecks], { onFailure: "cancel" })
    return { links, summary }
  })
