import { Effect } from "effect"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { choose } from "../../dist/cli/monitor/choose.js"
import { framing, jsonObject } from "../../dist/cli/monitor/flags.js"
import { csv, json, plainTable } from "../../dist/cli/monitor/formats.js"
import { toRow } from "../../dist/cli/monitor/row.js"
import { fileOf, sentence, tcpServer } from "../devices/support.js"
import { cli, scratch, startCli } from "../support/process.js"

const monitor = (args, options) => cli(["monitor", ...args], options)
const objectsIn = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line))
const stamp = String.raw`\d{4}-\d\d-\d\dT[\d:.]{12}Z`
const unstamped = (text) => text.replace(new RegExp(`^${stamp}`, "gm"), "T")

const drive = [
  sentence("GPGGA,120000,,,,,0,00,,,M,,M,,"),
  sentence("GPGSV,1,1,00"),
  "$GPRMC,120001,A,51",
  sentence("GPRMC,120002,A,5130.0000,N,00007.5000,W,0.0,,010624,,,A")
].join("\r\n")

const readerOf = (definition) => `
  import { Effect, Schema, Stream } from "effect"
  import * as Monitor from "taskwright/Monitor"
  const name: string = "mine"
  export default ${definition}`

describe("formats", () => {
  it("prints one flat JSON object a line", async () => {
    const { code, stdout } = await monitor(["system", "--count", "2", "--interval", "50ms", "--format", "json"])
    const [first, second, ...rest] = objectsIn(stdout)
    expect([code, rest]).toEqual([0, []])
    expect(first).toMatchObject({ timestamp: expect.stringMatching(stamp), "cpu.percent": null })
    expect(second["memory.usedBytes"]).toBeGreaterThan(0)
    expect(Object.values(second).filter((value) => typeof value === "object" && value !== null)).toEqual([])
  })

  it("ends a file with exit 0, and says what it skipped", async () => {
    const { code, stdout, stderr } = await monitor(["nmea", fileOf(drive), "--format", "csv", "--reconnect"])
    expect(unstamped(stdout).split("\n")).toEqual([
      "timestamp,sentence,time,timeOfDay,lat,lon,altitude,speed,course,satellites,hdop",
      "T,GPGGA,,12:00:00.000,,,,,,0,",
      "T,GPRMC,2024-06-01T12:00:02.000Z,12:00:02.000,51.5,-0.125,,0,,,",
      ""
    ])
    expect([code, stderr]).toEqual([0, "taskwright: nmea: 2 readings, 1 unknown, 1 truncated\n"])
  })

  it("says so when a file has no readings", async () => {
    expect(await monitor(["nmea", fileOf("")])).toMatchObject({
      code: 0,
      stdout: "",
      stderr: "taskwright: nmea ended with no readings.\n"
    })
  })

  it("keeps a device's text as text", () => {
    const rows = ["=SUM(A1)", "-0.5", "a;=b", "\u001b[2J\u009b", "pass=3"].map((value) =>
      toRow({ timestamp: 0, value })
    )
    expect(unstamped(csv(() => {})(rows))).toBe(
      `timestamp,value\nT,'=SUM(A1)\nT,-0.5\nT,"a;=b"\nT,\u001b[2J\u009b\nT,pass=3\n`
    )
    expect(unstamped(plainTable()(rows))).toBe(
      `timestamp${" ".repeat(17)}value\nT  =SUM(A1)\nT  -0.5\nT  a;=b\nT  \\u001b[2J\\u009b\nT  pass=3\n`
    )
    expect(json(rows)).toContain('"value":"\\u001b[2J\\u009b"')
  })

  it("names the fix for text in another encoding", async () => {
    const source = fileOf(Buffer.from("5 °C\n", "latin1"))
    expect((await monitor(["serial", source])).stderr).toContain("Check --encoding")
    expect(await monitor(["serial", source, "--encoding", "windows-1252"])).toMatchObject({
      stdout: expect.stringContaining("5 °C"),
      stderr: ""
    })
  })
})

describe("--interval on a source that pushes", () => {
  it("slows a file down, and loses no line", async () => {
    const { stdout } = await monitor([
      "serial",
      fileOf("a\nb\nc\nd"),
      "--interval",
      "20ms",
      "--count",
      "3",
      "--format",
      "json"
    ])
    expect(objectsIn(stdout).map(({ value }) => value)).toEqual(["a", "b", "c"])
  })

  it("thins a live source out", async () => {
    const { stdout } = await monitor(["serial", "-", "--interval", "1h", "--format", "json"], { input: "a\nb\nc\n" })
    expect(objectsIn(stdout).map(({ value }) => value)).toEqual(["a"])
  })
})

describe("devices that fail", () => {
  it("exits 1 after the readings of a device that went away", async () => {
    const { source } = await tcpServer((socket) => socket.end("last words\n"))
    expect(await monitor(["serial", source])).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("last words"),
      stderr: `taskwright: ${source} closed the connection.\n`
    })
  })

  it("exits 1 when a device is silent past --idle-timeout", async () => {
    const { done } = startCli(["monitor", "nmea", "-", "--idle-timeout", "200ms"])
    expect(await done).toMatchObject({ code: 1, stderr: "taskwright: nmea gave no value for 200ms\n" })
  })
})

describe("readers of one's own", () => {
  it("loads one in TypeScript, with its set-up and --config over its own config", async () => {
    const cwd = scratch({
      "mine.ts": `${readerOf(`Effect.succeed(Monitor.polled({
        name, interval: 0,
        config: Schema.Struct({ gain: Schema.Number, unit: Schema.String }),
        read: ({ gain, unit }) => Effect.succeed({ timestamp: 7n, axes: [gain, NaN], deep: { unit, at: new Date(0) } })
      }))`)}
      export const config = { gain: 1, unit: "g" }`
    })
    const { stdout } = await monitor(["mine.ts", "--count", "1", "--config", '{"gain":2}', "--format", "json"], { cwd })
    expect(objectsIn(stdout)).toEqual([
      {
        timestamp: expect.stringMatching(stamp),
        "value.timestamp": "7",
        "axes.0": 2,
        "axes.1": "NaN",
        "deep.unit": "g",
        "deep.at": "1970-01-01T00:00:00.000Z"
      }
    ])
  })

  it("says when a field comes too late for the CSV, and prints each failure", async () => {
    const read = `() => Stream.concat(Stream.make({ a: 1 }, { a: 2, b: 3 }), Stream.fail(new Error("cable")))`
    const cwd = scratch({
      "mine.ts": readerOf(`Monitor.pushed({ name, read: ${read}, close: () => Effect.fail("stuck") })`)
    })
    const { code, stdout, stderr } = await monitor(["mine.ts", "--format", "csv"], { cwd })
    expect([code, unstamped(stdout)]).toEqual([1, "timestamp,a\nT,1\nT,2\n"])
    expect(stderr).toMatch(/no column for b, .*\ntaskwright: Error: cable\ntaskwright: stuck\n$/)
  })
})

it.for([
  [["thermometer"], 'there is no reader "thermometer". Use system, clock'],
  [["serial", "ttyUSB9"], /ttyUSB9 does not exist.*(Ports found|No serial ports)/],
  [["serial", "-", "--config", '{"parity":"mark"}'], "The config of serial is invalid: parity"]
])("refuses %j on one line, with exit 2", async ([args, message]) => {
  const { code, stdout, stderr } = await monitor(args)
  expect([code, stdout, stderr.split("\n").length]).toEqual([2, "", 2])
  expect(stderr).toMatch(message)
})

it.for([
  ["nmea", "nmea needs a source"],
  ["clock", "clock takes no source", "extra"],
  ["system", "--baud is for serial and nmea", undefined, { baud: 9600 }],
  ["absent.ts", "absent.ts cannot be loaded"],
  ["empty.mjs", "must export as its default a reader"],
  ["driver.mjs", "Add --blocking"]
])("says why it cannot read %s", async ([name, why, source, flags = {}]) => {
  const folder = scratch({ "empty.mjs": "export {}", "driver.mjs": "export const read = () => 1" })
  const choosing = choose(name.includes(".") ? join(folder, name) : name, source, flags)
  expect((await Effect.runPromise(Effect.scoped(Effect.flip(choosing)))).message).toContain(why)
})

it("refuses a framing or a config of another form", () => {
  expect(() => framing("9N1")).toThrow("like 8N1")
  expect(() => jsonObject("[]")).toThrow("Give a JSON object")
})
