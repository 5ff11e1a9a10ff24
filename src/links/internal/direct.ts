import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as fs from "node:fs"
import * as http from "node:http"
import * as https from "node:https"
import { longestTimerMillis } from "../../shared/longestTimer.js"
import { timedOut } from "../../shared/timedOut.js"
import { type FileFault, fileFault, type Files, type Io, maxHeaderSize, type Reply, type Send } from "./io.js"
import { proxyVariables } from "./web/proxy.js"

const attempt = <A>(call: () => A): Effect.Effect<A, FileFault> =>
  Effect.try({ try: call, catch: (error) => fileFault((error as { code?: string }).code, (error as Error).message) })

// Synchronous, since the process has nothing else to do, and a call to the thread pool costs more than these do.
const files: Files = {
  stat: (path) =>
    attempt(() => {
      const stats = fs.statSync(path)
      return { kind: stats.isFile() ? "file" : stats.isDirectory() ? "folder" : "other", size: stats.size }
    }),
  isSymlink: (path) =>
    Effect.orElseSucceed(
      attempt(() => fs.lstatSync(path).isSymbolicLink()),
      () => false
    ),
  list: (folder) => attempt(() => fs.readdirSync(folder)),
  read: (path) => attempt(() => fs.readFileSync(path)),
  write: (path, text) => attempt(() => fs.writeFileSync(path, text)),
  rename: (from, to) => attempt(() => fs.renameSync(from, to)),
  remove: (path) => attempt(() => fs.rmSync(path))
}

const replyOf = ({ statusCode, headers }: http.IncomingMessage): Reply => ({
  status: statusCode!,
  header: (name) => headers[name]?.toString(),
  cookies: () =>
    (headers["set-cookie"] ?? []).flatMap((cookie) => {
      const [, name, value] = /^([^=;]+)=([^;]*)/.exec(cookie) ?? []
      return name === undefined ? [] : [[name.trim(), value!.trim()] as const]
    })
})

const sender =
  (plain: http.Agent, secure: https.Agent): Send =>
  (method, url, headers, timeoutMillis) =>
    Effect.async((resume) => {
      const [client, agent] = url.protocol === "https:" ? [https, secure] : [http, plain]
      let request: http.ClientRequest
      try {
        request = client.request(url, { method, headers, agent, maxHeaderSize }).end()
      } catch (error) {
        return resume(Effect.fail(error))
      }
      const abort = (): void => {
        clearTimeout(timer)
        request.destroy()
      }
      const fail = (error: unknown): void => {
        abort()
        resume(Effect.fail(error))
      }
      // A bare timer: the two fibers of Policy.timeout cost about as much as a request on a quick network.
      const timer = setTimeout(() => fail(timedOut(timeoutMillis)), Math.min(timeoutMillis, longestTimerMillis))
      request.on("error", fail).on("response", (response) => {
        clearTimeout(timer)
        const reply = Effect.succeed(replyOf(response))
        // A HEAD has no body, and once it has ended its connection is free for the next request.
        if (method === "HEAD") return void response.on("close", () => resume(reply)).resume()
        response.destroy()
        resume(reply)
      })
      return Effect.sync(abort)
    })

// The timeout closes idle connections, which a run over many hosts would otherwise pile up.
const reuse = { keepAlive: true, timeout: 5000 }

const closing = <A extends http.Agent>(make: () => A): Effect.Effect<A, never, Scope.Scope> =>
  Effect.acquireRelease(Effect.sync(make), (agent) => Effect.sync(() => agent.destroy()))

/** Files and HTTP straight from Node. Node's own client knows no proxies, so with one set it is the library's. */
export const directIo = (offline: boolean): Effect.Effect<Io, never, Scope.Scope> =>
  Effect.gen(function* () {
    if (!offline && Object.values(proxyVariables()).some(Boolean)) {
      const proxiedSend = yield* Effect.promise(async () => (await import("./platform.js")).proxiedSend)
      return { files, send: yield* proxiedSend }
    }
    const plain = yield* closing(() => new http.Agent(reuse))
    const secure = yield* closing(() => new https.Agent(reuse))
    return { files, send: sender(plain, secure) }
  })
