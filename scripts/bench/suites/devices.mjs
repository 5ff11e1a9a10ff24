import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import GPS from "gps"
import { createReadStream, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { nmea } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { compare } from "../compare.mjs"

const sentence = (body) => {
  const checksum = Buffer.from(body).reduce((sum, byte) => sum ^ byte)
  return `$${body}*${checksum.toString(16).toUpperCase().padStart(2, "0")}\r\n`
}

// Every sentence is a fix, which is our worst case: the monitor skips other types for less than they cost to parse.
const seconds = 20_000
const secondOfDrive = (second) => {
  const time = `${new Date(second * 1000).toISOString().slice(11, 19).replaceAll(":", "")}.00`
  const position = `${(4800 + second / 1000).toFixed(5)},N,0${(1100 + second / 2000).toFixed(5)},E`
  return [
    `GNRMC,${time},A,${position},12.5,84.4,010624,,,A`,
    `GNGGA,${time},${position},1,12,0.8,545.4,M,46.9,M,,`,
    `GNGLL,${position},${time},A,A`
  ]
}
const items = seconds * 3
const folder = mkdtempSync(join(tmpdir(), "taskwright-bench-"))
const source = join(folder, "drive.log")
writeFileSync(
  source,
  Array.from({ length: seconds }, (_, second) => secondOfDrive(second).map(sentence).join("")).join("")
)

/** Runs `replay` with a consumer of fixes, and checks that it was given them all. */
const counting = (replay) => async () => {
  let fixes = 0
  await replay((fix) => void (fix.lat > 0 && fixes++))
  if (fixes !== items) throw new Error(`Expected ${items} fixes, got ${fixes}`)
}

try {
  await compare("An NMEA log replayed through a monitor to one subscriber", {
    ours: counting((use) =>
      Stream.runForEachChunk(Monitor.stream(nmea, { source }), (readings) =>
        Effect.sync(() => {
          for (const { value } of readings) use(value)
        })
      ).pipe(Effect.runPromise)
    ),
    peers: {
      "the bare parser (gps, on the whole file split into lines)": counting((use) => {
        for (const line of readFileSync(source, "utf8").split("\r\n")) use(GPS.Parse(line))
      }),
      "readline and gps": counting(async (use) => {
        for await (const line of createInterface({ input: createReadStream(source), crlfDelay: Infinity }))
          use(GPS.Parse(line))
      })
    },
    items,
    target: 1 / 3
  })
} finally {
  rmSync(folder, { recursive: true })
}

const polls = 40_000
const read = Effect.succeed(1)
const counter = Monitor.polled({ name: "counter", interval: 0, read: () => read })
await compare("Polling without a pause, to one subscriber", {
  ours: () => Effect.runPromise(Stream.runDrain(Monitor.stream(counter, undefined, { count: polls }))),
  peers: {
    "Stream.repeatEffect": () => Effect.runPromise(Stream.runDrain(Stream.take(Stream.repeatEffect(read), polls)))
  },
  bare: { "Effect.repeatN": () => Effect.runPromise(Effect.repeatN(read, polls - 1)) },
  items: polls,
  rounds: 3
})
