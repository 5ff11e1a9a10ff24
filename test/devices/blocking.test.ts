import { describe, expect, it } from "@effect/vitest"
import { Effect, Schedule, Stream } from "effect"
import { join } from "node:path"
import { blocking } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { scratch } from "../support/process.js"
import { driver, readAll } from "./support.js"

const forever = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)"

describe("a blocking driver", () => {
  it("is read off the main thread, with a handle that could not be copied", async () => {
    const { file, calls } = driver({
      read: "return [handle.next(), handle.config.port, isMainThread]",
      name: "scale.ts"
    })
    const { values } = await readAll(blocking(file), { port: "a" }, { count: 2 })
    expect(values).toEqual([
      [1, "a", false],
      [2, "a", false]
    ])
    expect(calls()).toBe("open;read;read;close function;")
  })

  it("gives no reading for a read that returns nothing", async () => {
    const { file } = driver({ read: "const turn = handle.next(); if (turn % 2 === 0) return turn" })
    expect((await readAll(blocking(file), {}, { count: 2 })).values).toEqual([2, 4])
  })

  it.scopedLive("is closed on its own thread when a read heeds the signal", () =>
    Effect.gen(function* () {
      const { file, calls, reaches } = driver({
        read: `while (true) { signal.throwIfAborted(); ${forever.replace(/\)$/, ", 5)")} }`
      })
      const monitor = yield* Monitor.make(blocking(file, { grace: "1 minute" }))
      yield* Effect.all([monitor.start({}), reaches("read"), monitor.stop])
      expect(calls()).toBe("open;read;close function;")
    })
  )

  it.scopedLive.each(["open", "read"])("stops while %s never returns, and starts again", (call) =>
    Effect.gen(function* () {
      const hangs = (config) => `if (${config}.port === "dead") ${forever}`
      const { file, calls, reaches } = driver(
        call === "open" ? { open: hangs("config"), read: "return 1" } : { read: `${hangs("handle.config")}; return 1` }
      )
      const monitor = yield* Monitor.make(blocking(file, { grace: 10 }), { count: 1 })
      yield* Effect.all([Effect.fork(monitor.start({ port: "dead" })), reaches(call), monitor.stop])
      expect(calls()).toMatch(/^open;(read;)?reset dead;$/)
      yield* Effect.all([monitor.start({ port: "live" }), monitor.join])
      expect(calls()).toMatch(/reset dead;open;read;close function;$/)
    })
  )

  it.live("fails with what read threw, and then what close threw", () =>
    Effect.gen(function* () {
      const { file } = driver({ read: `throw new RangeError("overload")`, close: `throw new Error("stuck")` })
      const { errors } = yield* Effect.flip(Stream.runDrain(Monitor.stream(blocking(file), {})))
      expect(errors).toMatchObject([
        { message: "scale.mjs failed to read: RangeError: overload", cause: { name: "RangeError" } },
        { message: "scale.mjs failed to close: Error: stuck" }
      ])
    })
  )

  it.live("is not closed after an open that threw, and is reset after its thread died", () =>
    Effect.gen(function* () {
      const refusing = driver({ open: `throw new Error("absent")`, read: "" })
      yield* Effect.flip(Stream.runDrain(Monitor.stream(blocking(refusing.file), {})))
      expect(refusing.calls()).toBe("open;")
      const dying = driver({ read: "process.exit(3)" })
      const readings = Monitor.stream(blocking(dying.file), { port: "a" }, { restart: Schedule.once })
      expect((yield* Effect.flip(Stream.runDrain(readings))).errors[1].message).toContain(
        "its thread exited with code 3"
      )
      expect(dying.calls()).toBe("open;read;reset a;open;read;reset a;")
    })
  )

  it.scopedLive("is refused if it has no read", () =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(blocking(join(scratch({ "empty.mjs": "export {}" }), "empty.mjs")))
      expect(error).toMatchObject({
        reason: "unsuitable",
        message: expect.stringContaining("export a function named read")
      })
    })
  )
})
