import { Effect, Layer, Schedule, Schema, type Scope, Stream } from "effect"
import { type AggregateFailure, Monitor } from "taskwright"
import { blocking, type DeviceError, type Fix, NmeaReader, nmeaOver, serial, system } from "taskwright/devices"
import { expectTypeOf } from "vitest"

type Absent = { readonly _tag: "Absent" }
type Garbled = { readonly _tag: "Garbled" }
declare const connect: (channel: number) => Effect.Effect<{ readonly volts: Effect.Effect<number, Garbled> }, Absent>

const meter = Monitor.polled({
  name: "meter",
  config: Schema.Struct({ channel: Schema.NumberFromString }),
  open: ({ channel }) => connect(channel),
  read: (handle) => handle.volts
})
expectTypeOf(meter).toEqualTypeOf<Monitor.Reader<number, Absent | Garbled, { readonly channel: string }>>()

Effect.gen(function* () {
  const restart = Schedule.recurWhile((error: Absent | Garbled | Monitor.IdleTimeout) => error._tag !== "Garbled")
  const monitor = yield* Monitor.make(meter, { restart })
  type Failure = AggregateFailure<Absent | Garbled | Monitor.IdleTimeout>
  expectTypeOf(monitor.readings).toEqualTypeOf<Stream.Stream<Monitor.Reading<number>, Failure>>()
  expectTypeOf(monitor.start({ channel: "1" })).toEqualTypeOf<Effect.Effect<void, Failure | Monitor.InvalidConfig>>()
  // @ts-expect-error the config is required
  monitor.start()
  // @ts-expect-error the config is given as the schema's input
  monitor.start({ channel: 1 })
  yield* (yield* Monitor.make(system)).start()
})

// A tag is a requirement, and a reader with no config or errors can stand in for it.
const _gps = Monitor.make(NmeaReader)
expectTypeOf<Effect.Effect.Context<typeof _gps>>().toEqualTypeOf<NmeaReader | Scope.Scope>()
Layer.succeed(NmeaReader, nmeaOver(Monitor.pushed({ name: "fake", read: () => Stream.make("line") })))
// @ts-expect-error its values must be fixes
Layer.succeed(NmeaReader, serial)

const _samples = Monitor.sample(
  { volts: { reader: meter, config: { channel: "1" } }, place: { reader: NmeaReader, config: { source: "-" } } },
  { count: 3 }
)
type Samples = Effect.Effect.Success<typeof _samples>
expectTypeOf<Samples["volts"]["mean"]>().toEqualTypeOf<number>()
expectTypeOf<Samples["place"]>().toEqualTypeOf<Monitor.Sample<Fix>>()
expectTypeOf<Samples["place"]["mean"]>().toEqualTypeOf<undefined>()
expectTypeOf<Effect.Effect.Context<typeof _samples>>().toEqualTypeOf<NmeaReader>()
expectTypeOf<Effect.Effect.Error<typeof _samples>["errors"][number]["_tag"]>().toEqualTypeOf<
  "Absent" | "Garbled" | "DeviceError" | "MissingPeer" | "InvalidConfig" | "IdleTimeout" | "EndedEarly"
>()
// @ts-expect-error each instrument needs its own config
Monitor.sample({ volts: { reader: meter, config: { source: "-" } } }, { count: 3 })
// @ts-expect-error and cannot go without
Monitor.sample({ volts: { reader: meter } }, { count: 3 })

type Scale = {
  open: (config: { port: string }) => { fd: number }
  read: (handle: { fd: number }) => number | undefined
}
expectTypeOf(blocking<Scale>("scale.ts")).toEqualTypeOf<
  Effect.Effect<Monitor.Reader<number, DeviceError, { port: string }>, DeviceError, Scope.Scope>
>()
expectTypeOf(blocking("scale.ts")).toEqualTypeOf<
  Effect.Effect<Monitor.Reader<unknown, DeviceError, unknown>, DeviceError, Scope.Scope>
>()
