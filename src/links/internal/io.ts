import type * as Effect from "effect/Effect"

// All that the checker needs of the outside. The library fills it from its layers (platform.ts). The command fills it
// from Node (direct.ts), because loading @effect/platform takes longer than most runs.

export interface FileFault {
  readonly isMissing: boolean
  /** Like "permission denied". */
  readonly detail: string
}

export interface Entry {
  readonly kind: "file" | "folder" | "other"
  readonly size: number
}

export interface Files {
  /** Follows symbolic links. */
  readonly stat: (path: string) => Effect.Effect<Entry, FileFault>
  readonly isSymlink: (path: string) => Effect.Effect<boolean>
  readonly list: (folder: string) => Effect.Effect<ReadonlyArray<string>, FileFault>
  readonly read: (path: string) => Effect.Effect<Uint8Array, FileFault>
  readonly write: (path: string, text: string) => Effect.Effect<void, FileFault>
  readonly rename: (from: string, to: string) => Effect.Effect<void, FileFault>
  readonly remove: (path: string) => Effect.Effect<void, FileFault>
}

export type Method = "HEAD" | "GET"

export interface Reply {
  readonly status: number
  /** By lower-case name. */
  readonly header: (name: string) => string | undefined
  /** Each cookie set, as its name and value. */
  readonly cookies: () => ReadonlyArray<readonly [string, string]>
}

/**
 * One request, which follows no redirect and ends after the headers. It fails with the transport's own error, or with
 * `TimeoutException`.
 */
export type Send = (
  method: Method,
  url: URL,
  headers: Readonly<Record<string, string>>,
  timeoutMillis: number
) => Effect.Effect<Reply, unknown>

export interface Io {
  readonly files: Files
  readonly send: Send
}

/** Some sites send far more than Node's default of 16 KiB. */
export const maxHeaderSize = 256 * 1024

const details: Readonly<Record<string, string>> = {
  ENOENT: "no such file or folder",
  ENOTDIR: "no such file or folder",
  EACCES: "permission denied",
  EPERM: "permission denied",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links form a loop"
}

/** Puts an error of the file system into words. */
export const fileFault = (code: string | undefined, message: string): FileFault => ({
  isMissing: code === "ENOENT" || code === "ENOTDIR",
  detail: details[code ?? ""] ?? message
})
