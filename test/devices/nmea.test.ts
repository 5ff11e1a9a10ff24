import { Effect, FastCheck, Layer, Stream } from "effect"
import { existsSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { nmea, nmeaOver, NmeaReader } from "taskwright/devices"
import * as Monitor from "taskwright/Monitor"
import { describe, expect, it } from "vitest"
import { root } from "../support/process.js"
import { cable, fileOf, readAll, sentence, watch } from "./support.js"

const replaying = (lines) => nmeaOver(Monitor.pushed({ name: "lines", read: () => Stream.fromIterable(lines) }))
const read = (...lines) => readAll(replaying(lines))
const fixesOf = async (...bodies) => (await read(...bodies.map(sentence))).values

const here = "5130.0000,N,00007.5000,W"
const rmc = (time, date = "010624") => `GPRMC,${time},A,${here},10.0,90.5,${date},,,A`
const gga = (time) => `GPGGA,${time},${here},1,08,0.9,35.5,M,47.0,M,,`

describe("fixes", () => {
  it("adds up what the sentences of one instant say, and carries nothing to the next", async () => {
    const fixes = await fixesOf(rmc("120000.25"), gga("120000.25"), `GNGLL,${here},120001,A,A`)
    expect(fixes[1]).toEqual({
      sentence: "GPGGA",
      time: "2024-06-01T12:00:00.250Z",
      timeOfDay: "12:00:00.250",
      lat: 51.5,
      lon: -0.125,
      altitude: 35.5,
      speed: expect.closeTo(5.14444, 5),
      course: 90.5,
      satellites: 8,
      hdop: 0.9
    })
    expect(fixes[2]).toMatchObject({
      time: "2024-06-01T12:00:01.000Z",
      lat: 51.5,
      altitude: null,
      speed: null,
      satellites: null
    })
  })

  it.each(["GP", "GN", "GB", "GL", "GA", "BD"])("reads the talker %s, south and east", async (talker) => {
    const there = "3345.0000,S,15115.0000,E"
    const bodies = [rmc("010203"), gga("010203"), `GPGLL,${here},010203,A`]
    const fixes = await fixesOf(...bodies.map((body) => talker + body.slice(2).replace(here, there)))
    expect(fixes).toMatchObject(
      ["RMC", "GGA", "GLL"].map((type) => ({ sentence: talker + type, lat: -33.75, lon: 151.25 }))
    )
  })

  it.each([
    "GPRMC,120000,V,,,,,,,010624,,,N",
    "GPRMC,,V,,,,,,,,,,N",
    `GPRMC,120000,V,${here},0.0,0.0,010624,,`,
    `GPRMC,120000,A,${here},0.0,0.0,010624,,,N`,
    "GPGGA,120000,0000.0000,N,00000.0000,E,0,00,99.9,0.0,M,0.0,M,,",
    "GPGGA,120000,,,,,1,04,,,M,,M,,",
    `GPGLL,${here},120000,V,N`,
    "GNRMC,083000,V,9960.000,N,99960.000,W,999.9,nan,999999,,",
    "GNRMC,999999.99,V,0,,0,,,,,,,N,V",
    "GPRMC,,V",
    `GPRMC,120000,A,${here},0.0,0.0,010624,,N`,
    `GPRMC,120000,X,${here},0.0,0.0,010624,,`,
    "GNGGA,083000,18000.00,N,36000.00,E,0,--,-.-,-.-,M,,M,,",
    "GPGGA,083000,0.0,N,0.0,E,,,,,,,,,",
    "GPGLL,9000.0001,S,0,E,083000,V",
    "GPGLL,,,,"
  ])("has no position for %s", async (body) => {
    expect(await fixesOf(body)).toMatchObject([{ lat: null, lon: null, altitude: null, speed: null, course: null }])
  })

  it.each([
    `${gga("120000")},2.5,X`,
    gga("120000").slice(0, -1),
    `GPGGA,120000,${here},1`,
    gga("120000").replace(",1,08", ",12,08"),
    gga("120000").replace("47.0,M", "47.0,m"),
    `${rmc("120000")},V,7`,
    `${rmc("120000")},Z`,
    rmc("120000").replace(/A$/, "Q"),
    rmc("120000").replace(",A,", ",D,"),
    rmc("120000").replace(",,,A", ""),
    `GPGLL,${here}`,
    `GPGLL,${here},120000`,
    `GPGLL,${here},120000,A,C,1`
  ])("reads the position of %s, whatever fields and letters come after", async (body) => {
    expect(await read(sentence(body))).toMatchObject({ values: [{ lat: 51.5, lon: -0.125 }] })
  })

  it("does not take an altitude in another unit for metres", async () => {
    expect(await fixesOf(gga("120000").replace("35.5,M", "35.5,F"))).toMatchObject([{ lat: 51.5, altitude: null }])
  })

  it("keeps a true fix at 0, 0, one below sea level, and one of quality 9", async () => {
    const fixes = await fixesOf("GPGGA,120000,0000.0000,S,00000.0000,W,9,05,1.0,-12.5,M,,M,,")
    expect(fixes).toMatchObject([{ lat: 0, lon: 0, altitude: -12.5, satellites: 5 }])
  })

  it("takes *00 for a checksum like any other, and lower-case digits too", async () => {
    const all = Array.from({ length: 100_000 }, (_, at) => sentence(`${rmc(`120000.${at}`)},${"SCUV"[at % 4]}`))
    const [zero, lettered] = [all.find((one) => one.endsWith("*00")), all.find((one) => /[A-F]$/.test(one))]
    const { values, counts } = await read(
      zero,
      lettered.replace(/.$/, (digit) => digit.toLowerCase()),
      lettered.replace(/..$/, "00")
    )
    expect([values.length, counts]).toEqual([2, { damaged: 1 }])
  })
})

describe("dates", () => {
  const timesOf = async (...bodies) => (await fixesOf(...bodies)).map(({ time }) => time)

  it("has none until the receiver gives one, by RMC or ZDA", async () => {
    const dateless = [gga("080000"), rmc("080001", ""), rmc("080002", "000000"), rmc("080003", "310224")]
    expect(await timesOf(...dateless, "GPZDA,080004,29,02,2024,,", gga("080005"))).toEqual([
      ...[null, null, null, null],
      "2024-02-29T08:00:05.000Z"
    ])
  })

  it("passes midnight, a leap second and a late sentence", async () => {
    expect(await timesOf(rmc("235959", "311216"), gga("235960"), gga("000000"), gga("235959"), gga("000001"))).toEqual([
      "2016-12-31T23:59:59.000Z",
      "2016-12-31T23:59:59.999Z",
      "2017-01-01T00:00:00.000Z",
      "2016-12-31T23:59:59.000Z",
      "2017-01-01T00:00:01.000Z"
    ])
  })

  it("forgets the date when the receiver restarts from zero", async () => {
    expect((await timesOf(rmc("180000"), "GPGGA,000003,,,,,0,00,,,M,,M,,")).at(-1)).toBeNull()
  })
})

describe("what is skipped", () => {
  const good = sentence(gga("120000"))

  it.each([
    ["truncated", good.slice(0, -3)],
    ["truncated", good.slice(0, 30)],
    ["damaged", good.replace("5130", "5131")],
    ["damaged", sentence(gga("120000").replace("5130", "5170"))],
    ["damaged", sentence(gga("120000").replace("5130", "9130"))],
    ["damaged", sentence(gga("120000").replace(",N,", ",,"))],
    ["damaged", sentence(gga("120000").replace("35.5", "3x.5"))],
    ["damaged", sentence(gga("250000"))],
    ["damaged", sentence("GPRMC,120000,A")],
    ["damaged", sentence("GPRMC,120000")],
    ["damaged", sentence(`GPRMC,120000,${here},10.0,90.5,010624,,,A`)],
    ["damaged", sentence(`GPGGA,120000,${here}`)],
    ["damaged", sentence("GPGLL,5130.0000,N")],
    ["damaged", sentence("GPZDA,120000,1,6")],
    ["unknown", sentence("GPGSV,1,1,00")],
    ["unknown", sentence("PGRMC,A,218.8,100,,,,,,A,3,1,1,4,30")],
    ["noise", "\u0000\ufffdb\u0001$\u0007"],
    ["noise", `# ${good}`]
  ])("counts as %s: %s", async (kind, line) => {
    expect(await read(line, good)).toMatchObject({ values: [{ lat: 51.5 }], counts: { [kind]: 1 } })
  })

  it("finds a sentence behind a stump, a logger's prefix or another sentence", async () => {
    const { values, counts } = await read(good.slice(0, 20) + good, `12:00:00 ${good}`, good + good)
    expect([values.length, counts]).toEqual([4, { truncated: 1, noise: 1 }])
  })

  it("loses no sentence to binary noise in a file", () =>
    FastCheck.assert(
      FastCheck.asyncProperty(
        FastCheck.array(FastCheck.uint8Array({ maxLength: 60 }), { minLength: 1 }),
        async (noises) => {
          const ubx = Buffer.from([0xb5, 0x62])
          const log = Buffer.concat(noises.flatMap((noise) => [ubx, noise, ubx, Buffer.from(`${good}\r\n`)]))
          expect((await readAll(nmea, { source: fileOf(log) })).values).toMatchObject(noises.map(() => ({ lat: 51.5 })))
        }
      ),
      { seed: 11, numRuns: 100 }
    ))
})

describe("sources", () => {
  it("reads from a port", async (context) => {
    const { port, send } = await cable(context)
    const receiver = await watch(nmea, { source: port, baudRate: 4800 })
    send(`0,M,,*5B\r\n${sentence(rmc("120000"))}\r\n`)
    await receiver.received(1)
    expect([receiver.values[0].lat, receiver.counts()]).toEqual([51.5, { noise: 1 }])
  })

  it("is a service that a test can replace", async () => {
    const source = fileOf(sentence(rmc("120000")))
    const first = (layer) =>
      Effect.runPromise(Effect.provide(Stream.runHead(Monitor.stream(NmeaReader, { source })), layer))
    expect((await first(NmeaReader.layer)).value.value.sentence).toBe("GPRMC")
    expect((await first(Layer.succeed(NmeaReader, replaying([sentence(gga("120000"))])))).value.value.sentence).toBe(
      "GPGGA"
    )
  })
})

const logs = join(root, "../shared/data/nmea")

describe.skipIf(!existsSync(logs))("real receivers' logs, against what gpsd decodes", () => {
  // gpsd reports after other sentences too, so both sides are reduced to the track: each change of position, in order.
  const isSame = (a, b) => Math.abs(a.lat - b.lat) <= 1e-8 && Math.abs(a.lon - b.lon) <= 1e-8
  const trackOf = (fixes) =>
    fixes.filter((fix) => typeof fix.lat === "number").filter((fix, at, all) => at === 0 || !isSame(fix, all[at - 1]))

  it.each(["beidou-gb", "gp-320fw-2019-04-07-coldboot", "mt3339", "ublox-zed-f9p-nmea"])("%s", async (name) => {
    const { values } = await readAll(nmea, { source: join(logs, `${name}.log`) })
    const expected = readFileSync(join(logs, `${name}.expected.jsonl`), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
    const track = trackOf(expected).map(({ lat, lon }) => ({
      lat: expect.closeTo(lat, 6),
      lon: expect.closeTo(lon, 6)
    }))
    expect(track.length).toBeGreaterThan(0)
    expect(trackOf(values)).toMatchObject(track)
    for (const report of expected.filter(({ time, lat }) => time !== undefined && lat !== undefined)) {
      const fix = values.findLast(({ timeOfDay }) => timeOfDay === report.time.slice(11, -1))
      expect(fix).toMatchObject({ lat: expect.closeTo(report.lat, 6), lon: expect.closeTo(report.lon, 6) })
      if (fix.altitude !== null && "altMSL" in report) expect(fix.altitude).toBeCloseTo(report.altMSL, 3)
      // Until a sentence has given the track, gpsd works the speed out from positions.
      if (fix.speed !== null && "track" in report) expect(fix.speed).toBeCloseTo(report.speed, 2)
    }
  })
})
