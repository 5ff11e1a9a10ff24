import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { counted, printable } from "../../shared/text.js"
import * as Parallel from "../../core/Parallel.js"
import { discover, inputError } from "./discover.js"
import { parse, type Parsed, readText } from "./documents.js"
import { type Input, InputError, type Unsaved } from "./model.js"
import { github } from "./parse/dialect.js"
import { splitFrontMatter } from "./parse/frontMatter.js"
import { type KnownSite, makeSiteOf, type SiteOf } from "./sites/detect.js"
import { pathFrom, type Workspace } from "./workspace.js"

export interface Document extends Parsed {
  readonly site: KnownSite | undefined
  /** Kept for a site's documents, where it may set the page's URL. */
  readonly frontMatter: string | undefined
}

/** The documents by absolute path, and the sites that they belong to. */
export interface Documents {
  readonly documents: ReadonlyMap<string, Document>
  readonly sites: ReadonlyArray<KnownSite>
  readonly siteOf: SiteOf
}

const readOne = (
  workspace: Workspace,
  site: KnownSite | undefined,
  path: string,
  content: Unsaved["content"] | undefined
): Effect.Effect<readonly [string, Document], InputError> =>
  Effect.gen(function* () {
    const text = yield* readText(workspace, path, content)
    const parsed = yield* parse(workspace, path, text, site?.dialect ?? github)
    return [path, { ...parsed, site, frontMatter: site && splitFrontMatter(text).frontMatter }] as const
  }).pipe(
    Effect.mapError(({ reason }) => inputError(pathFrom(workspace.settings.cwd, path), `cannot read it: ${reason}`))
  )

/** Finds and parses the documents. If several cannot be read, the one error lists them. */
export const readDocuments = (
  workspace: Workspace,
  inputs: Input | Iterable<Input>
): Effect.Effect<Documents, InputError> =>
  Effect.gen(function* () {
    const { contents, folders } = yield* discover(workspace, inputs)
    const siteOf = yield* makeSiteOf(workspace, folders)
    const results = yield* Parallel.map(contents, ([path, content]) =>
      Effect.flatMap(siteOf(path), (site) => Effect.either(readOne(workspace, site, path, content)))
    )
    const [first, ...others] = results.filter(Either.isLeft).map(({ left }) => left)
    if (first === undefined) {
      const documents = new Map(results.filter(Either.isRight).map(({ right }) => right))
      return { documents, sites: [...new Set([...documents.values()].flatMap(({ site }) => site ?? []))], siteOf }
    }
    if (others.length === 0) return yield* first
    const names = printable(others.map((error) => error.path).join(", "), 300)
    const message = `${first.message} Nor can ${counted(others.length, "other")} be read: ${names}`
    return yield* new InputError({ path: first.path, message })
  })
