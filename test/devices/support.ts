import { Effect, Stream } from "effect"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { closeSync, constants, existsSync, openSync, readdirSync, readFileSync, writeSync } from "node:fs"
import { createServer } from "node:net"
import { join } from "node:path"
import { setTimeout } from "node:timers/promises"
import * as Monitor from "taskwright/Monitor"
import { onTestFinished } from "vitest"
import { needs, scratch } from "../support/process.js"

/** Waits, without spinning, until `condition()` holds. The test's own timeout bounds it. */
export const eventually = async (condition) => {
  let isOver = false
  onTestFinished(() => void (isOver = true))
  while (!isOver && !(await condition())) await setTimeout(5)
}

/** A serial cable made of two ptys: the product opens `port`, and `send` writes to the other end. */
export const cable = async (context) => {
  needs(context, "socat")
  const folder = scratch()
  const [port, farEnd] = [join(folder, "port"), join(folder, "far-end")]
  let socat, fd
  const plug = async () => {
    socat = spawn("socat", [`pty,raw,echo=0,link=${farEnd}`, `pty,raw,echo=0,link=${port}`], { stdio: "ignore" })
    await eventually(() => existsSync(port) && existsSync(farEnd))
    fd = openSync(farEnd, constants.O_WRONLY | constants.O_NOCTTY)
  }
  const unplug = async () => {
    if (fd === undefined) return
    socat.kill()
    await once(socat, "exit")
    fd = closeSync(fd)
  }
  onTestFinished(unplug)
  await plug()
  return { port, plug, unplug, send: (data) => void writeSync(fd, data) }
}

/** A loopback server that hands each connection, and its number from 1, to `serve`. */
export const tcpServer = async (serve) => {
  const sockets = []
  const server = createServer((socket) =>
    serve(
      socket.on("error", () => {}),
      sockets.push(socket)
    )
  )
  const close = () => new Promise((done) => (sockets.forEach((socket) => socket.destroy()), server.close(done)))
  onTestFinished(close)
  await once(server.listen(0, "127.0.0.1"), "listening")
  return { source: `tcp://127.0.0.1:${server.address().port}`, close }
}

/** Starts a monitor for the length of the test, and gives it with promises in place of effects. */
export const watch = async (reader, config, options) => {
  const seen = { values: [], statuses: [] }
  const controller = new AbortController()
  const monitor = await new Promise((resolve, reject) => {
    const living = Effect.gen(function* () {
      const monitor = yield* Monitor.make(reader, options)
      const { readings } = yield* monitor.subscribe({ acrossRuns: true })
      const keep = (stream, add) => Effect.forkScoped(Stream.runForEach(stream, (item) => Effect.sync(() => add(item))))
      yield* keep(readings, ({ value }) => seen.values.push(value))
      yield* keep(yield* monitor.subscribeStatuses, (status) => seen.statuses.push(status))
      yield* monitor.start(config).pipe(Effect.tapError((error) => Effect.sync(() => reject(error))))
      resolve(monitor)
      yield* Effect.never
    })
    const ended = Effect.runPromiseExit(Effect.scoped(living), { signal: controller.signal })
    onTestFinished(() => (controller.abort(), ended))
  })
  return {
    ...seen,
    monitor,
    received: (count) => eventually(() => seen.values.length >= count),
    reaches: (state) => eventually(() => Effect.runSync(monitor.status).state === state),
    counts: () => Effect.runSync(monitor.counts),
    stop: () => Effect.runPromise(monitor.stop),
    failure: () => Effect.runPromise(Effect.flip(monitor.join))
  }
}

/** Every value of a run that ends, and its counts. */
export const readAll = (reader, config, options) =>
  Effect.gen(function* () {
    const monitor = yield* Monitor.make(reader, options)
    const { readings } = yield* monitor.subscribe()
    yield* monitor.start(config)
    const values = [...(yield* Stream.runCollect(readings))].map(({ value }) => value)
    return { values, counts: yield* monitor.counts }
  }).pipe(Effect.scoped, Effect.runPromise)

/** The error with which a reader fails to start. */
export const refusal = (reader, config) =>
  Effect.flatMap(Monitor.make(reader), (monitor) => Effect.flip(monitor.start(config))).pipe(
    Effect.map((failure) => failure.errors?.[0] ?? failure),
    Effect.scoped,
    Effect.runPromise
  )

export const fileOf = (content) => join(scratch({ log: content }), "log")
export const openDescriptors = () => readdirSync("/dev/fd").length

/** An NMEA sentence with its checksum. */
export const sentence = (body) =>
  `$${body}*${[...Buffer.from(body)]
    .reduce((sum, byte) => sum ^ byte)
    .toString(16)
    .toUpperCase()
    .padStart(2, "0")}`

/** A blocking driver with these bodies, which notes its calls in a file. TypeScript costs its thread a compiler. */
export const driver = ({ open = "", read, close = "", name = "scale.mjs" }) => {
  const folder = scratch({
    calls: "",
    [name]: `
      import { appendFileSync, openSync, readSync } from "node:fs"
      import { isMainThread } from "node:worker_threads"
      const note = (call${name.endsWith(".ts") ? ": string" : ""}) => appendFileSync(new URL("calls", import.meta.url), call + ";")
      export const open = (config) => { note("open"); ${open}; let reads = 0; return { config, next: () => ++reads } }
      export const read = (handle, { signal }) => { note("read"); ${read} }
      export const close = (handle) => { note("close " + typeof handle.next); ${close} }
      export const reset = (config) => note("reset " + config.port)`
  })
  const calls = () => readFileSync(join(folder, "calls"), "utf8")
  const reaches = (call) => Effect.promise(() => eventually(() => calls().endsWith(`${call};`)))
  return { file: join(folder, name), folder, calls, reaches }
}
