import type { FileSystem, HttpClient } from "@effect/platform"
import { Effect, type Stream } from "effect"
import type { Cancellation } from "taskwright"
import { Links } from "taskwright/links"
import { expectTypeOf } from "vitest"

type Services = FileSystem.FileSystem | HttpClient.HttpClient
declare const token: Cancellation.Token
declare const previous: Links.Report

expectTypeOf(Links.check("docs")).toEqualTypeOf<Effect.Effect<Links.Report, Links.InputError, Services>>()
expectTypeOf(Links.stream(["docs", { file: "a.md", content: "" }], { token, previous })).toEqualTypeOf<
  Stream.Stream<Links.Link, Links.InputError | Cancellation.Cancelled, Services>
>()
expectTypeOf(Effect.provide(Links.check("docs"), Links.layer)).toEqualTypeOf<
  Effect.Effect<Links.Report, Links.InputError>
>()

// @ts-expect-error Only known generators can be named.
Links.check("docs", { site: "hugo" })
// @ts-expect-error A pattern is a RegExp.
Links.check("docs", { exclude: ["old"] })
// @ts-expect-error Headers are given by host.
Links.check("docs", { headers: { authorization: "secret" } })
