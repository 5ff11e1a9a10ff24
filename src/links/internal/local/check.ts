import * as Effect from "effect/Effect"
import { unverified, type Verdict } from "../model.js"
import { github } from "../parse/dialect.js"
import type { Found } from "../parse/outline.js"
import type { Documents } from "../read.js"
import type { LocalTarget } from "../route.js"
import type { Workspace } from "../workspace.js"
import { makeAnchorChecker } from "./anchor.js"
import { type Located, makeLookup } from "./lookup.js"
import { locatePlain } from "./plainPath.js"

/** Checks a link from the document at the absolute path `from`. */
type CheckLocal = (from: string, target: LocalTarget, link: Found) => Effect.Effect<Verdict>

/** Makes the check of links to files: as the document's site resolves them, or else as GitHub does. */
export const makeLocalChecker = (
  workspace: Workspace,
  { documents, sites, siteOf }: Documents
): Effect.Effect<CheckLocal> =>
  Effect.gen(function* () {
    const lookup = yield* makeLookup(workspace, documents)
    const checkAnchor = yield* makeAnchorChecker(workspace, documents)
    const locators = new Map(
      yield* Effect.forEach(sites, (site) =>
        Effect.promise(() => import("./sitePath.js")).pipe(
          Effect.flatMap(({ makeSiteLocator }) => makeSiteLocator(workspace, lookup, documents, site)),
          Effect.map((locator) => [site, locator] as const)
        )
      )
    )
    const itself = (path: string): Located => ({ path, type: "File" })

    const checkPlain = (from: string, target: LocalTarget): Effect.Effect<Verdict> =>
      Effect.gen(function* () {
        const end = target.path === "" ? itself(from) : yield* locatePlain(workspace, lookup, from, target)
        if ("status" in end) return end
        const verdict = yield* checkAnchor(from, end, target, github)
        // A link to the published site that is remapped onto its sources means the site's anchors.
        const site = verdict.status === "broken" && target.isRemapped ? yield* siteOf(end.path) : undefined
        return site === undefined ? verdict : yield* checkAnchor(from, end, target, site.dialect)
      })

    return (from, target, link) => {
      const { site } = documents.get(from)!
      if (site === undefined || target.absolute !== undefined) return checkPlain(from, target)
      const { locate, isPage } = locators.get(site)!
      return Effect.gen(function* () {
        const end = target.path === "" ? itself(from) : yield* locate(from, target, link)
        const verdict = "status" in end ? end : yield* checkAnchor(from, end, target, site.dialect)
        if (verdict.status === "ok") return verdict
        // What `remap` and `rootDir` say about files holds in a site too.
        const isRooted = target.path.startsWith("/")
        const mayBeFile = target.isRemapped || (isRooted ? workspace.settings.rootDir !== undefined : !isPage(from))
        if (mayBeFile && "status" in end) {
          const plain = yield* checkPlain(from, { ...target, isRemapped: true })
          if (plain.status === "ok") return plain
        }
        if (isRooted || isPage(from) || verdict.status !== "broken") return verdict
        return unverified("the document is no page of the site, so this depends on the page that includes it")
      })
    }
  })
