// Fields are read by position, and those that we do not use are not looked at: each NMEA version and vendor adds fields
// and letters, which the package gps would refuse. A checksum has only 8 bits and passes one damaged sentence in 256,
// so the fields of a fix must also have the right shape.

/** What one sentence says. */
export interface Sentence {
  readonly name: string
  /** `hh:mm:ss.sss`. */
  readonly timeOfDay: string | null
  /** Midnight of its date, in milliseconds since 1970. */
  readonly day?: number | undefined
  /** Undefined for a sentence that is not about position; null with no fix. */
  readonly position?: { readonly lat: number; readonly lon: number } | null
  readonly altitude?: number | null
  readonly speed?: number | null
  readonly course?: number | null
  readonly satellites?: number | null
  readonly hdop?: number | null
}

const shapes = {
  time: /^(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d|60)(?:\.\d*)?$/,
  date: /^\d{6}(?:\d\d)?$/,
  latitude: /^\d\d[0-5]\d(?:\.\d*)?$/,
  longitude: /^\d{3}[0-5]\d(?:\.\d*)?$/,
  decimal: /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)$/,
  whole: /^\d+$/,
  status: /^(?:[A-Z]|\d+)$/i
}

/** A sentence's fields, from 1. One that is empty, absent or of the wrong shape reads as null. */
class Fields {
  hasBadField = false

  constructor(readonly all: ReadonlyArray<string>) {}

  text(at: number, shape: RegExp): string | null {
    const text = this.all[at]
    if (!text) return null
    if (shape.test(text)) return text
    this.hasBadField = true
    return null
  }

  number(at: number, shape: RegExp = shapes.decimal): number | null {
    const text = this.text(at, shape)
    return text === null ? null : Number(text)
  }

  time(at: number): string | null {
    const text = this.text(at, shapes.time)
    return text && `${text.slice(0, 2)}:${text.slice(2, 4)}:${text.slice(4, 6)}.${text.slice(7, 10).padEnd(3, "0")}`
  }

  /** Four fields: `ddmm.mm,N,dddmm.mm,E`. */
  position(at: number): Sentence["position"] {
    if (this.all[at] === "" && this.all[at + 2] === "") return null
    const lat = this.angle(at, shapes.latitude, "N", "S")
    const lon = this.angle(at + 2, shapes.longitude, "E", "W")
    this.hasBadField ||= !(Math.abs(lat) <= 90 && Math.abs(lon) <= 180)
    return { lat, lon }
  }

  private angle(at: number, shape: RegExp, plus: string, minus: string): number {
    const text = this.text(at, shape)
    const side = this.all[at + 1]
    if (text === null || (side !== plus && side !== minus)) return NaN
    const cut = plus === "N" ? 2 : 3
    const degrees = Number(text.slice(0, cut)) + Number(text.slice(cut)) / 60
    // Subtracting from zero gives the equator's southern side 0 rather than -0.
    return side === plus ? degrees : 0 - degrees
  }
}

/** `ddmmyy` or `ddmmyyyy`, unless it is no date, like the 000000 of a cold start. Years run from 1980, as GPS does. */
const dayOf = (digits: string | null): number | undefined => {
  if (digits === null) return undefined
  const [day, month, year] = [Number(digits.slice(0, 2)), Number(digits.slice(2, 4)) - 1, Number(digits.slice(4))]
  const midnight = new Date(Date.UTC(year >= 100 ? year : year + (year < 80 ? 2000 : 1900), month, day))
  return midnight.getUTCMonth() === month && midnight.getUTCDate() === day ? midnight.getTime() : undefined
}

/** Status A, or D for differential, unless the mode, somewhere from the field `modeFrom` on, is N for "not valid". */
const isActive = (status: string | null, fields: Fields, modeFrom: number): boolean =>
  (status === "A" || status === "D") && !fields.all.includes("N", modeFrom)

/** With no fix, a receiver fills its fields with any placeholder, such as 89°60′. */
const withoutFix = (fields: Fields, sentence: Sentence): Sentence => {
  fields.hasBadField = false
  return { ...sentence, position: null }
}

/** Each gives undefined if the sentence does not say whether it has a fix. */
const readers: Readonly<Record<string, (name: string, fields: Fields) => Sentence | undefined>> = {
  RMC: (name, fields) => {
    const status = fields.text(2, shapes.status)
    if (fields.hasBadField || fields.all.length <= 2) return undefined
    const [timeOfDay, day] = [fields.time(1), dayOf(fields.text(9, shapes.date))]
    if (!isActive(status, fields, 10)) return withoutFix(fields, { name, timeOfDay, day })
    const knots = fields.number(7)
    const speed = knots && (knots * 1.852) / 3.6
    return { name, timeOfDay, day, position: fields.position(3), speed, course: fields.number(8) }
  },
  GGA: (name, fields) => {
    const quality = fields.text(6, shapes.status)
    if (fields.hasBadField || fields.all.length <= 6) return undefined
    const [timeOfDay, satellites, hdop] = [fields.time(1), fields.number(7, shapes.whole), fields.number(8)]
    if (!(Number(quality) > 0)) return withoutFix(fields, { name, timeOfDay, satellites, hdop })
    const altitude = /^M?$/i.test(fields.all[10] ?? "") ? fields.number(9) : null
    return { name, timeOfDay, satellites, hdop, position: fields.position(2), altitude }
  },
  GLL: (name, fields) => {
    // Before NMEA 2.0 it had no status, and was only sent with a fix.
    const status = fields.all.length <= 6 ? "A" : fields.text(6, shapes.status)
    if (fields.hasBadField) return undefined
    const timeOfDay = fields.time(5)
    if (!isActive(status, fields, 7)) return withoutFix(fields, { name, timeOfDay })
    return { name, timeOfDay, position: fields.position(1) }
  },
  ZDA: (name, fields) => {
    const date = fields.all.slice(2, 5).join()
    fields.hasBadField = !/^(?:\d\d,\d\d,\d{4}|,*)$/.test(date)
    return { name, timeOfDay: fields.time(1), day: dayOf(date.replaceAll(",", "") || null) }
  }
}

const hasValidChecksum = (text: string): boolean => {
  const star = text.length - 3
  let sum = 0
  for (let at = 1; at < star; at++) sum ^= text.charCodeAt(at)
  return sum === parseInt(text.slice(star + 1), 16)
}

/** Reads text of the form `$…*hh`. */
export const readSentence = (text: string): Sentence | "damaged" | "unknown" => {
  if (!hasValidChecksum(text)) return "damaged"
  const isStandard = text[0] === "$" && text[1] !== "P" && text[6] === ","
  const read = isStandard ? readers[text.slice(3, 6)] : undefined
  if (read === undefined) return "unknown"
  const fields = new Fields(text.slice(0, -3).split(","))
  const sentence = read(text.slice(1, 6), fields)
  return sentence === undefined || fields.hasBadField ? "damaged" : sentence
}
