import GPS from "gps"

// The package gps decodes the fields, but takes any text for a number and today for a missing date. A checksum has
// only 8 bits and passes one damaged sentence in 256, so the fields that we use must also have the right shape.
const time = String.raw`(?<time>(?:(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d|60)(?:\.\d*)?)?)`
const minutes = String.raw`[0-5]\d(?:\.\d*)?`
const position = String.raw`(?:\d{2}${minutes},[NS],\d{3}${minutes},[EW]|,[NS]?,,[EW]?)`
const number = String.raw`(?:[+-]?(?:\d+(?:\.\d*)?|\.\d+))?`

const shape = (...fields: Array<string>): RegExp => new RegExp(String.raw`^\$.{5},${fields.join(",")}[,*]`)

const shapes: ReadonlyMap<string, RegExp> = new Map([
  ["RMC", shape(time, "[AV]?", position, number, number, String.raw`(?<date>\d{6}|\d{8})?`)],
  ["GGA", shape(time, position, String.raw`\d?`, String.raw`\d*`, number, number)],
  ["GLL", shape(position, time, "[AV]?")],
  ["ZDA", shape(time, String.raw`(?:(?<date>\d\d,\d\d,\d{4})|,,)`)]
])

/** What one sentence says. */
export interface Sentence {
  readonly name: string
  /** `hh:mm:ss.sss`. */
  readonly timeOfDay: string | null
  /** Midnight of its date, in milliseconds since 1970. */
  readonly day: number | undefined
  /** Undefined for a sentence that is not about position; null with no fix. */
  readonly position?: { readonly lat: number; readonly lon: number } | null
  readonly altitude?: number | null
  readonly speed?: number | null
  readonly course?: number | null
  readonly satellites?: number | null
  readonly hdop?: number | null
}

const hasValidChecksum = (text: string): boolean => {
  const star = text.length - 3
  let sum = 0
  for (let at = 1; at < star; at++) sum ^= text.charCodeAt(at)
  return sum === parseInt(text.slice(star + 1), 16)
}

const clockOf = (field: string): string | null =>
  field === ""
    ? null
    : `${field.slice(0, 2)}:${field.slice(2, 4)}:${field.slice(4, 6)}.${field.slice(7, 10).padEnd(3, "0")}`

/** `ddmmyy` or `dd,mm,yyyy`, unless it is no date, like the 000000 of a cold start. Years run from 1980, as GPS does. */
const dayOf = (field: string | undefined): number | undefined => {
  if (field === undefined) return undefined
  const digits = field.replaceAll(",", "")
  const [day, month, year] = [Number(digits.slice(0, 2)), Number(digits.slice(2, 4)) - 1, Number(digits.slice(4))]
  const midnight = new Date(Date.UTC(year >= 100 ? year : year + (year < 80 ? 2000 : 1900), month, day))
  return midnight.getUTCMonth() === month && midnight.getUTCDate() === day ? midnight.getTime() : undefined
}

const parse = (text: string): ReturnType<typeof GPS.Parse> => {
  try {
    return GPS.Parse(text)
  } catch {
    return false
  }
}

// Some receivers mark a fix corrected by SBAS as quality 9, which gps refuses. It is a differential fix: quality 2.
const qualityNine = /^(\$..GGA,(?:[^,]*,){5})9,/

/** Reads text of the form `$…*hh`. */
export const readSentence = (text: string): Sentence | "damaged" | "unknown" => {
  if (!hasValidChecksum(text)) return "damaged"
  const isStandard = text[0] === "$" && text[1] !== "P" && text[6] === ","
  const expected = isStandard ? shapes.get(text.slice(3, 6)) : undefined
  if (expected === undefined) return "unknown"
  const fields = expected.exec(text)?.groups
  const data = fields !== undefined && parse(text.replace(qualityNine, "$12,"))
  if (fields === undefined || data === false) return "damaged"
  const name = text.slice(1, 6)
  const timeOfDay = clockOf(fields.time!)
  const day = dayOf(fields.date)
  if (data.type !== "RMC" && data.type !== "GGA" && data.type !== "GLL") return { name, timeOfDay, day }

  const { lat, lon } = data
  const isFixed = data.type === "GGA" ? data.quality !== null : data.status === "active" && data.faa !== "not valid"
  // Adding zero turns the -0 of the equator's southern side into 0.
  const position = isFixed && lat !== null && lon !== null ? { lat: lat + 0, lon: lon + 0 } : null
  if (position !== null && (Math.abs(position.lat) > 90 || Math.abs(position.lon) > 180)) return "damaged"
  if (data.type === "GLL") return { name, timeOfDay, day, position }
  return data.type === "GGA"
    ? { name, timeOfDay, day, position, altitude: data.alt, satellites: data.satellites, hdop: data.hdop }
    : { name, timeOfDay, day, position, speed: data.speed === null ? null : data.speed / 3.6, course: data.track }
}
