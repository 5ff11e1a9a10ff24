import type { HttpClient } from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Parallel from "../../../core/Parallel.js"
import { ok, type Verdict } from "../model.js"
import type { Workspace } from "../workspace.js"
import { openCache } from "./cache.js"
import { makeUrlChecker } from "./redirects.js"
import { withRequestOptions } from "./send.js"

/**
 * Checks each URL and hands over its verdict. Every host has a loop of its own, so a slow one fills no lanes that
 * another needs, and the limiter that they share sets the pace.
 */
export const checkWeb = <Target extends { readonly url: URL }>(
  { fs, settings }: Workspace,
  targets: Iterable<Target>,
  record: (target: Target, verdict: Verdict) => Effect.Effect<void>
): Effect.Effect<void, never, HttpClient> =>
  Effect.gen(function* () {
    const cache = yield* openCache(fs, settings)
    const checkUrl = yield* makeUrlChecker(settings)
    const byHost = new Map<string, Array<Target>>()
    for (const target of targets) {
      if (cache.has(target.url)) yield* record(target, ok)
      else if (byHost.has(target.url.host)) byHost.get(target.url.host)!.push(target)
      else byHost.set(target.url.host, [target])
    }
    const check = (target: Target): Effect.Effect<void> =>
      Effect.flatMap(checkUrl(target.url), ({ verdict, status }) => {
        if (verdict.status === "ok") cache.add(target.url, status!)
        return record(target, verdict)
      })
    // Spare lanes keep a host's slots in use while some of its links wait to be retried.
    const lanes = {
      concurrency: 2 * Math.min(settings.hostConcurrency, settings.concurrency),
      onFailure: "cancel"
    } as const
    yield* Parallel.forEach(byHost.values(), (ofHost) => Parallel.forEach(ofHost, check, lanes), {
      concurrency: "unbounded",
      onFailure: "cancel"
    })
  }).pipe(Effect.scoped, withRequestOptions)
