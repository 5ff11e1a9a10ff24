import { Effect, FastCheck, Schedule } from "effect"
import { execFileSync } from "node:child_process"
import { chmodSync, chownSync, closeSync, openSync, realpathSync, writeFileSync, writeSync } from "node:fs"
import { dirname, join } from "node:path"
import { setTimeout } from "node:timers/promises"
import { serial } from "taskwright/devices"
import { describe, expect, it } from "vitest"
import { scratch, startNode } from "../support/process.js"
import { cable, eventually, fileOf, openDescriptors, readAll, refusal, tcpServer, watch } from "./support.js"

describe("a port", () => {
  it("rejoins lines and characters that arrive in pieces, and survives noise", async (context) => {
    const { port, send } = await cable(context)
    const device = await watch(serial, { source: port })
    send(Buffer.from([0xff, 0xfe, 0x0a]))
    for (const byte of Buffer.from("21.5 °C\r\nsecond\rthird\n")) await setTimeout(1, send(Buffer.of(byte)))
    await device.received(4)
    expect(device.values).toEqual(["\ufffd\ufffd", "21.5 °C", "second", "third"])
    expect(device.counts()).toEqual({ undecodable: 1 })
  })

  it("sets the baud rate, framing and flow control", async (context) => {
    const { port } = await cable(context)
    await watch(serial, { source: port, baudRate: 4800, stopBits: 2, parity: "odd", flowControl: "hardware" })
    // A pty keeps these settings, but always reports 8 data bits and no parity bit.
    const settings = execFileSync("stty", ["-a", "-F", port], { encoding: "utf8" }).split(/[\s;]+/)
    expect(settings).toEqual(expect.arrayContaining(["4800", "cstopb", "parodd", "crtscts"]))
  })

  it("fails when unplugged", async (context) => {
    const { port, unplug } = await cable(context)
    const device = await watch(serial, { source: port })
    await unplug()
    expect((await device.failure()).errors).toMatchObject([
      { reason: "disconnected", message: `${port} was disconnected.` }
    ])
  })

  it("notices an unplugging that came between two reads", async (context) => {
    const { port, send, unplug } = await cable(context)
    const device = await watch(serial, { source: port })
    const release = Effect.unsafeMakeLatch()
    const hold = Effect.zipRight(device.monitor.subscribe({ capacity: 1 }), release.await)
    const holding = Effect.runPromise(Effect.scoped(hold))
    send("1\n2\n")
    await device.received(1)
    await unplug()
    release.unsafeOpen()
    await holding
    expect((await device.failure()).errors).toMatchObject([{ reason: "disconnected" }])
  })

  it("reconnects each time it is plugged back, and never joins halves of different lines", async (context) => {
    const { port, send, plug, unplug } = await cable(context)
    const device = await watch(serial, { source: port }, { restart: Schedule.spaced(10) })
    const descriptors = []
    for (let round = 1; round <= 3; round++) {
      send(`line ${round}\nhal`)
      await device.received(round)
      await unplug()
      await eventually(() => device.statuses.at(-1).cause?.errors[0].reason === "notFound")
      await plug()
      await device.reaches("running")
      descriptors.push(openDescriptors())
    }
    expect(device.values).toEqual(["line 1", "line 2", "line 3"])
    expect(device.counts()).toEqual({ truncated: 3 })
    expect(new Set(descriptors).size).toBe(1)
  })

  it("says that another program has it, and is free again after stop", async (context) => {
    const { port } = await cable(context)
    const first = await watch(serial, { source: port })
    const before = openDescriptors()
    expect(await refusal(serial, { source: port })).toMatchObject({
      reason: "busy",
      message: expect.stringContaining("in use")
    })
    expect(openDescriptors()).toBe(before)
    await first.stop()
    await watch(serial, { source: port })
  })

  it("names the fix when it is forbidden", async (context) => {
    const { port } = await cable(context)
    const isRoot = process.getuid() === 0
    const dialout = 20
    if (isRoot) chownSync(realpathSync(port), 0, dialout)
    chmodSync(realpathSync(port), isRoot ? 0o660 : 0)
    chmodSync(dirname(port), 0o755)
    // Root may open anything, so the child gives root up, after loading what it needs.
    const script = `
      import { Effect, Stream } from "effect"
      import { serial } from "taskwright/devices"
      import * as Monitor from "taskwright/Monitor"
      await import("serialport")
      await (await import("systeminformation/serial-ports")).serialPorts()
      if (process.getuid() === 0) process.setgroups([]), process.setuid(65534)
      const failure = await Effect.runPromise(Effect.flip(Stream.runDrain(Monitor.stream(serial, { source: "${port}" }))))
      console.log(failure.errors[0].reason, failure.errors[0].message)`
    const { stdout } = await startNode(["--input-type=module", "-e", script]).done
    expect(stdout).toMatch(/^forbidden \S+ cannot be opened: permission denied\. .*(Ports found|No serial ports)/)
    if (isRoot) expect(stdout).toContain("sudo usermod -aG dialout $USER")
  })
})

describe("a file", () => {
  it("gives its lines and ends, also without a last line end", async () => {
    expect(await readAll(serial, { source: fileOf("a\r\n\r\n b \nc") })).toEqual({
      values: ["a", " b ", "c"],
      counts: {}
    })
    expect((await readAll(serial, { source: fileOf("") })).values).toEqual([])
  })

  it.each([
    ["a UTF-8 mark", Buffer.from("\ufeff5 °C\nok"), {}],
    ["UTF-16 with a mark", Buffer.from("\ufeff5 °C\r\nok", "utf16le"), {}],
    ["UTF-16 without one", Buffer.from("5 °C\r\nok", "utf16le"), {}],
    ["a named code page", Buffer.from("5 °C\nok", "latin1"), { encoding: "windows-1252" }]
  ])("reads %s", async (_, bytes, config) => {
    expect(await readAll(serial, { source: fileOf(bytes), ...config })).toEqual({ values: ["5 °C", "ok"], counts: {} })
  })

  it("skips exactly the lines past the limit, wherever the chunks end", async () => {
    const source = fileOf("")
    const chunk = 65_536
    const near = (size) => FastCheck.integer({ min: size - 3, max: size + 3 })
    const lengths = FastCheck.array(FastCheck.oneof(near(4), near(chunk), near(2 * chunk)), { maxLength: 6 })
    const limits = FastCheck.oneof(near(4), near(chunk))
    await FastCheck.assert(
      FastCheck.asyncProperty(
        lengths,
        limits,
        FastCheck.constantFrom(undefined, "<>"),
        async (sizes, maxLineLength, delimiter) => {
          writeFileSync(source, sizes.map((size) => "x".repeat(size)).join(delimiter ?? "\r\n"))
          const { values, counts } = await readAll(serial, { source, maxLineLength, delimiter })
          expect(values.map((line) => line.length)).toEqual(sizes.filter((size) => size <= maxLineLength))
          expect(counts.tooLong ?? 0).toBe(sizes.length - values.length)
        }
      ),
      { seed: 5, numRuns: 150 }
    )
  })

  it("waits on a named pipe, and can be stopped before anyone writes", async () => {
    const source = join(scratch(), "pipe")
    execFileSync("mkfifo", [source])
    await (await watch(serial, { source })).stop()
    const device = await watch(serial, { source })
    const writer = openSync(source, "w")
    writeSync(writer, "through a pipe\n")
    closeSync(writer)
    await Promise.all([device.received(1), device.reaches("stopped")])
    expect(device.values).toEqual(["through a pipe"])
  })

  it("lets the process end after a stop, though stdin stays open", async () => {
    const script = `
      import { Effect, Stream } from "effect"
      import { serial } from "taskwright/devices"
      import * as Monitor from "taskwright/Monitor"
      console.log((await Effect.runPromise(Stream.runHead(Monitor.stream(serial, { source: "-" })))).value.value)`
    const { child, done } = startNode(["--input-type=module", "-e", script])
    child.stdin.write("typed\n")
    expect(await done).toMatchObject({ code: 0, stdout: "typed\n" })
  })
})

describe("a TCP address", () => {
  it("takes a closed connection for a failure, and reconnects", async () => {
    const { source } = await tcpServer((socket, number) =>
      number < 3 ? socket.end(`call ${number}\ncut`) : socket.write("stays\n")
    )
    const device = await watch(serial, { source: source.replace("tcp://", "") }, { restart: Schedule.spaced(1) })
    await device.received(3)
    expect(device.values).toEqual(["call 1", "call 2", "stays"])
    expect(device.counts()).toEqual({ truncated: 2 })
  })

  it("hangs up on a peer that has gone silent", async () => {
    let isClosed = false
    const { source } = await tcpServer((socket) => socket.resume().on("close", () => (isClosed = true)))
    const device = await watch(serial, { source }, { idleTimeout: 1000 })
    expect((await device.failure()).errors).toMatchObject([{ _tag: "IdleTimeout" }])
    await eventually(() => isClosed)
  })

  it("says when nothing listens", async () => {
    const { source, close } = await tcpServer(() => {})
    await close()
    expect(await refusal(serial, { source })).toMatchObject({
      reason: "unreachable",
      message: expect.stringContaining("ECONNREFUSED")
    })
  })
})

describe("mistakes", () => {
  it("lists the ports when the source is missing or is no port", async () => {
    const folder = scratch()
    const listsPorts = (text) =>
      expect.stringMatching(new RegExp(`${text}.*(Ports found: /dev/|No serial ports were found)`))
    expect(await refusal(serial, { source: join(folder, "ttyUSB9") })).toMatchObject({
      reason: "notFound",
      message: listsPorts("ttyUSB9 does not exist.*plugged in")
    })
    expect(await refusal(serial, { source: folder })).toMatchObject({
      reason: "unsuitable",
      message: listsPorts("is a folder")
    })
  })

  it.each([
    [{ source: "tcp://127.0.0.1" }, "is not an address like tcp://host:10110"],
    [{ source: "tcp://127.0.0.1:70000" }, "is not an address"],
    [{ source: "udp://me:secret@127.0.0.1:1" }, "udp://me:***@127.0.0.1:1 is not an address"],
    [{}, "source: is missing"],
    [{ source: "-", baudRate: 0 }, "baudRate: Expected a number between 1 and"],
    [{ source: "-", baud: 9600 }, "baud: is unexpected"],
    [{ source: "-", encoding: "klingon" }, 'no encoding named "klingon"']
  ])("refuses %o", async (config, message) => {
    expect((await refusal(serial, config)).message).toContain(message)
  })
})
