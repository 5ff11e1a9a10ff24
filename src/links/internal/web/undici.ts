import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { setMaxListeners } from "node:events"
import { type Dispatcher, EnvHttpProxyAgent, Pool } from "undici"
import { printable } from "../../../shared/text.js"
import { proxyMistake, proxyVariables } from "./proxy.js"

// Browsers take 256 KiB of headers and curl 300 KiB, where Node's default is 16 KiB.
const maxHeaderSize = 512 * 1024

/** undici would close the connection after each HEAD. */
class KeepAliveAgent extends EnvHttpProxyAgent {
  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    return super.dispatch({ ...options, reset: false }, handler)
  }
}

const makeAgent = (signal: AbortSignal): Dispatcher => {
  const mistake = proxyMistake()
  if (mistake !== undefined) throw new RangeError(printable(mistake))
  // The checker has its own timeout, so undici's (10 s) must not come first. It only clears what was given up on.
  const connect = { timeout: 120_000, signal }
  return new KeepAliveAgent({
    ...proxyVariables(),
    connect,
    proxyTls: connect,
    // Most proxies open tunnels to port 443 only, so plain HTTP is forwarded instead.
    proxyTunnel: false,
    // The agent's own options do not reach the connections that forward.
    factory: (origin, options) => new Pool(origin, { ...options, maxHeaderSize })
  })
}

/** A client that honours the proxy variables. Closing the scope ends its connections, also those not yet made. */
export const undiciClient: Effect.Effect<HttpClient, never, Scope.Scope> = Effect.gen(function* () {
  const closing = new AbortController()
  // Every open socket listens.
  setMaxListeners(0, closing.signal)
  const agent = makeAgent(closing.signal)
  yield* Effect.addFinalizer(() => Effect.promise(() => agent.destroy().finally(() => closing.abort())))
  return NodeHttpClient.makeUndici(agent)
})
