import type { PlatformError } from "@effect/platform/Error"
import type { File, FileSystem } from "@effect/platform/FileSystem"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"

const descriptions: Readonly<Record<string, string>> = {
  ENOENT: "no such file or folder",
  ENOTDIR: "no such file or folder",
  EACCES: "permission denied",
  EPERM: "permission denied",
  EISDIR: "it is a folder",
  ELOOP: "its symbolic links form a loop"
}

const codeOf = (error: PlatformError): string => {
  if (error._tag === "SystemError" && error.reason === "NotFound") return "ENOENT"
  return hasProperty(error.cause, "code") ? String(error.cause.code) : ""
}

/** Whether the error means that there is no such file. */
export const isMissing = (error: PlatformError): boolean => ["ENOENT", "ENOTDIR"].includes(codeOf(error))

/** The error as a clause, like "permission denied". */
export const describeFileError = (error: PlatformError): string => descriptions[codeOf(error)] ?? error.message

/** What is at a path, after symbolic links, or undefined if nothing can be seen there. */
export const typeAt = (fs: FileSystem, path: string): Effect.Effect<File.Type | undefined> =>
  Effect.match(fs.stat(path), { onFailure: () => undefined, onSuccess: ({ type }) => type })

/** The names in a folder, or none if it cannot be listed. */
export const namesIn = (fs: FileSystem, folder: string): Effect.Effect<ReadonlyArray<string>> =>
  Effect.orElseSucceed(fs.readDirectory(folder), () => [])

/** A UTF-8 file's text, or undefined if it cannot be read. */
export const optionalText = (fs: FileSystem, path: string): Effect.Effect<string | undefined> =>
  Effect.match(fs.readFile(path), { onFailure: () => undefined, onSuccess: (bytes) => new TextDecoder().decode(bytes) })
