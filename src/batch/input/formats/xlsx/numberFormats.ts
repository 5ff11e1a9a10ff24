/** What a cell's style says about its number. A count of digits is a format like `00000`, for codes with zeros. */
export type NumberFormat = "number" | "date" | "utcDate" | "time" | "duration" | number

const isBetween = (id: number, ...ranges: Array<[number, number]>): boolean =>
  ranges.some(([first, last]) => id >= first && id <= last)

/** Reads a format by its code, or for one that is built in, by its number. */
export const numberFormat = (id: number, code: string | undefined): NumberFormat => {
  if (code === undefined) {
    if (id === 46) return "duration"
    if (isBetween(id, [18, 21], [32, 33], [45, 47])) return "time"
    return isBetween(id, [14, 22], [27, 36], [50, 58], [71, 81]) ? "date" : "number"
  }
  if (/^00+$/.test(code)) return code.length
  const unquoted = code.replace(/"[^"]*"|[\\_*]./g, "")
  if (/\[(?:h+|m+|s+)\]/i.test(unquoted)) return "duration"
  const letters = unquoted.replace(/\[[^\]]*\]|general/gi, "")
  if (/[yd]/i.test(letters) || (/m/i.test(letters) && !/[hs]/i.test(letters)))
    return /UTC/.test(code) ? "utcDate" : "date"
  return /[hs]/i.test(letters) ? "time" : "number"
}

const dayMillis = 86_400_000

/** A number as the ISO date, the time or the code that its format makes of it. Undefined if it is only a number. */
export const formatted = (value: number, format: NumberFormat, isFrom1904: boolean): string | undefined => {
  if (format === "number") return undefined
  if (typeof format === "number") {
    return Number.isInteger(value) && value >= 0 && String(value).length < format
      ? String(value).padStart(format, "0")
      : undefined
  }
  // Spreadsheets show no date before their first day or after the year 9999.
  if (!(value < 2_958_466) || (value < 0 && (format === "time" || format === "duration"))) return undefined
  // 1900 is counted as a leap year, which it was not.
  const epoch = isFrom1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, value >= 1 && value < 61 ? 31 : 30)
  const millis = Math.round(value * dayMillis)
  const [date, time] = new Date(epoch + millis)
    .toISOString()
    .replace(/(?:\.000)?Z$/, "")
    .split("T") as [string, string]
  if (format === "duration") return `${Math.floor(millis / 3_600_000)}${time.slice(2)}`
  if (format === "time" && value < 1) return time
  if (format === "utcDate") return `${date}T${time}Z`
  return time === "00:00:00" ? date : `${date}T${time}`
}
