import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import type { PlatformError } from "@effect/platform/Error"
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as FileSystem from "@effect/platform/FileSystem"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { EnvHttpProxyAgent } from "undici"
import { printable } from "../../shared/text.js"
import * as Policy from "../../core/Policy.js"
import { type FileFault, fileFault, type Files, type Io, maxHeaderSize, type Reply, type Send } from "./io.js"
import { proxyMistake, proxyVariables } from "./web/proxy.js"

const asFault = Effect.mapError((error: PlatformError): FileFault => {
  const isMissing = error._tag === "SystemError" && error.reason === "NotFound"
  return fileFault(isMissing ? "ENOENT" : (error.cause as { code?: string } | undefined)?.code, error.message)
})

const filesOf = (fs: FileSystem.FileSystem): Files => ({
  stat: (path) =>
    Effect.map(asFault(fs.stat(path)), ({ type, size }) => ({
      kind: type === "File" ? "file" : type === "Directory" ? "folder" : "other",
      size: Number(size)
    })),
  isSymlink: (path) => Effect.isSuccess(fs.readLink(path)),
  list: (folder) => asFault(fs.readDirectory(folder)),
  read: (path) => asFault(fs.readFile(path)),
  write: (path, text) => asFault(fs.writeFileString(path, text)),
  rename: (from, to) => asFault(fs.rename(from, to)),
  remove: (path) => asFault(fs.remove(path))
})

const sendOf = (base: HttpClient.HttpClient, fetchOptions: RequestInit = {}): Send => {
  // Closing a request's scope aborts its body. Strangers' servers are told nothing of the caller's traces.
  const client = HttpClient.withScope(HttpClient.withTracerPropagation(base, false))
  return (method, url, headers, timeoutMillis) =>
    client.execute(HttpClientRequest.make(method)(url.href, { headers })).pipe(
      // A client made with filterStatusOk fails with the reply.
      Effect.catchTag("ResponseError", (error) => Effect.succeed(error.response)),
      Effect.map((response): Reply => ({
        status: response.status,
        header: (name) => response.headers[name],
        cookies: () => Object.values(response.cookies.cookies).map(({ name, valueEncoded }) => [name, valueEncoded])
      })),
      Effect.mapError((error) => error.cause ?? error),
      Effect.scoped,
      Policy.timeout(timeoutMillis),
      Effect.provideService(FetchHttpClient.RequestInit, { ...fetchOptions, redirect: "manual" })
    )
}

/** Files and HTTP from the caller's layers. */
export const platformIo: Effect.Effect<Io, never, FileSystem.FileSystem | HttpClient.HttpClient> = Effect.map(
  Effect.all([FileSystem.FileSystem, HttpClient.HttpClient, Effect.serviceOption(FetchHttpClient.RequestInit)]),
  ([fs, client, fetchOptions]) => ({ files: filesOf(fs), send: sendOf(client, Option.getOrUndefined(fetchOptions)) })
)

const proxiedClient: Effect.Effect<HttpClient.HttpClient, never, Scope.Scope> = Effect.acquireRelease(
  Effect.sync(() => {
    const mistake = proxyMistake()
    if (mistake !== undefined) throw new RangeError(printable(mistake))
    // Most proxies open tunnels to port 443 only, so plain HTTP is forwarded instead.
    return new EnvHttpProxyAgent({ ...proxyVariables(), proxyTunnel: false, maxHeaderSize })
  }),
  (agent) => Effect.promise(() => agent.destroy())
).pipe(Effect.map(NodeHttpClient.makeUndici))

export const proxiedSend: Effect.Effect<Send, never, Scope.Scope> = Effect.map(proxiedClient, sendOf)

export const nodeLayer: Layer.Layer<FileSystem.FileSystem | HttpClient.HttpClient> = Layer.merge(
  NodeFileSystem.layer,
  Layer.scoped(HttpClient.HttpClient, proxiedClient)
)
