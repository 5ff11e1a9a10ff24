import * as Data from "effect/Data"

/** `unverified` is a warning: nothing shows that the link works, or that it is broken. */
export type Status = "ok" | "broken" | "unverified" | "skipped"

export interface Verdict {
  readonly status: Status
  /** Why, for every status but `ok`. */
  readonly reason?: string
  /** The link as it was probably meant, when an anchor or a name is nearly right. */
  readonly suggestion?: string
}

/** One occurrence of a link, and what was found out about it. */
export interface Link extends Verdict {
  /** The document, relative to `cwd`, with forward slashes. */
  readonly file: string
  /** From 1. */
  readonly line: number
  /** From 1, in UTF-16 code units, as editors count. */
  readonly column: number
  /** The target as the document gives it, before `remap`. For an undefined reference, `[label]`. */
  readonly url: string
  /** For a reference link, the line of the definition that holds the URL. */
  readonly definitionLine?: number
}

/** How many documents and links there are, and how many links have each status so far. */
export interface Summary {
  readonly files: number
  readonly total: number
  readonly ok: number
  readonly broken: number
  readonly unverified: number
  readonly skipped: number
}

/** The site generators whose rules are known. */
export const siteNames = ["vitepress", "docusaurus", "mkdocs", "mdbook"] as const

/** A site generator whose rules are known. */
export type SiteName = (typeof siteNames)[number]

/** A site whose generator's rules were used for some of the documents. */
export interface Site {
  readonly generator: SiteName
  /** Its config file, relative to `cwd`. Absent if `site` named the generator and none was found. */
  readonly config?: string
}

/** Every link, by document and then by position. It is plain data, and survives JSON. */
export interface Report {
  readonly links: ReadonlyArray<Link>
  readonly summary: Summary
  /** Absent if no document belongs to a site. */
  readonly sites?: ReadonlyArray<Site>
}

/** A document that is not on disk as it stands, such as an editor's buffer. Its links resolve from `file`. */
export interface Unsaved {
  readonly file: string
  readonly content: string | Uint8Array
}

/** A file, a folder, a glob, or a document in memory. */
export type Input = string | Unsaved

/** An input matches nothing, or a document cannot be read. No request has been sent. */
export class InputError extends Data.TaggedError("LinksInputError")<{
  readonly path: string
  readonly message: string
}> {}

export const ok: Verdict = { status: "ok" }
export const skipped = (reason: string): Verdict => ({ status: "skipped", reason })
export const unverified = (reason: string): Verdict => ({ status: "unverified", reason })
export const broken = (reason: string, suggestion?: string): Verdict =>
  suggestion === undefined ? { status: "broken", reason } : { status: "broken", reason, suggestion }
