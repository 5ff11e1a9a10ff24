import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { hasProperty } from "effect/Predicate"
import type * as Scope from "effect/Scope"
import { existsSync, fstatSync, statSync } from "node:fs"
import { describeError } from "../../shared/describe.js"
import type * as Monitor from "../../core/Monitor.js"
import { blocking, clock, nmea, serial, system } from "../../devices/index.js"
import { loadModule } from "../../shared/loadModule.js"
import type { MonitorFlags } from "./flags.js"

/** The reader that the arguments name. */
export interface Choice {
  readonly reader: Monitor.Reader<unknown, unknown>
  readonly config: unknown
  /** Its values wait to be read, so `--interval` can slow it down rather than skip some. */
  readonly isRecording?: boolean
}

type Choosing = Effect.Effect<Choice, { readonly message: string }, Scope.Scope>

const refuse = (message: string): Effect.Effect<never, { readonly message: string }> => Effect.fail({ message })

const isReader = (value: unknown): value is Choice["reader"] =>
  hasProperty(value, "kind") && (value.kind === "polled" || value.kind === "pushed")

const isFile = (source: string): boolean =>
  source === "-" ? fstatSync(0).isFile() : existsSync(source) && statSync(source).isFile()

const ofLines = (name: "serial" | "nmea", source: string | undefined, flags: MonitorFlags): Choosing => {
  if (source === undefined) {
    return refuse(`${name} needs a source: a port like /dev/ttyUSB0, a file, - for stdin, or tcp://host:port.`)
  }
  const { baud: baudRate, encoding } = flags
  const config = {
    ...flags.config,
    source,
    ...flags.framing,
    ...(baudRate && { baudRate }),
    ...(encoding && { encoding })
  }
  return Effect.succeed({ reader: { serial, nmea }[name] as Choice["reader"], config, isRecording: isFile(source) })
}

const fromModule = (file: string, flags: MonitorFlags): Choosing =>
  Effect.gen(function* () {
    const exports = yield* Effect.tryPromise({
      try: () => loadModule(file),
      catch: (error) => ({ message: `${file} cannot be loaded: ${describeError(error)}` })
    })
    const setUp = Effect.isEffect(exports.default) ? exports.default : Effect.succeed(exports.default)
    const reader = yield* Effect.catchAllCause(setUp as Effect.Effect<unknown, unknown, Scope.Scope>, (cause) =>
      refuse(`${file} failed to set its reader up: ${describeError(Cause.squash(cause))}`)
    )
    if (!isReader(reader)) {
      return yield* refuse(
        typeof exports.read === "function"
          ? `${file} exports read, as a blocking driver does. Add --blocking to run it on a thread.`
          : `${file} must export as its default a reader made by Monitor.polled or Monitor.pushed, or an Effect giving one.`
      )
    }
    const config = flags.config === undefined ? exports.config : { ...(exports.config as object), ...flags.config }
    return { reader, config }
  })

export const choose = (name: string, source: string | undefined, flags: MonitorFlags): Choosing => {
  const isBuiltIn = ["system", "clock", "serial", "nmea"].includes(name)
  if (isBuiltIn && flags.blocking) return refuse(`--blocking is for a driver file of your own, not for ${name}.`)
  if (name === "serial" || name === "nmea") return ofLines(name, source, flags)
  if (!isBuiltIn && !/\.[cm]?[jt]s$/.test(name)) {
    const hint = existsSync(name) ? ` To read its lines: taskwright monitor serial ${name}` : ""
    return refuse(`there is no reader "${name}". Use system, clock, serial, nmea, or a .ts or .js file.${hint}`)
  }
  if (source !== undefined) return refuse(`${name} takes no source, but got "${source}". Only serial and nmea do.`)
  const misplaced = (["baud", "framing", "encoding"] as const).find((flag) => flags[flag] !== undefined)
  if (misplaced !== undefined)
    return refuse(`--${misplaced} is for serial and nmea. Other readers take settings from --config.`)
  if (isBuiltIn)
    return Effect.succeed({ reader: (name === "clock" ? clock : system) as Choice["reader"], config: flags.config })
  if (!flags.blocking) return fromModule(name, flags)
  return Effect.map(blocking(name), (reader) => ({ reader: reader as Choice["reader"], config: flags.config }))
}
