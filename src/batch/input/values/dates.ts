import type { Options } from "../model.js"
import { misfit } from "./misfit.js"

type Day = readonly [year: number, month: number, day: number]

const months = "january february march april may june july august september october november december".split(" ")

const monthNumber = (name: string): number => 1 + months.findIndex((month) => month.startsWith(name.toLowerCase()))

const weekday = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i
const yearFirst = /^(\d{4})([-/.])(\d\d?)\2(\d\d?)(?!\d)/
const yearLast = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)/
const dayAndName = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -]?(?<name>[a-z]{3,9})[.,]?[ -]?(?<year>\d{4}|\d\d)(?![\d:])/i
const nameAndDay = /^(?<name>[a-z]{3,9})\.?[ -](?<day>\d\d?)(?:st|nd|rd|th)?,?[ -](?<year>\d{4})(?!\d)/i
const timeOfDay = /^(?:T|,? +)(\d\d?):([0-5]\d)(:[0-5]\d(?:\.\d+)?)?\s?([ap]m)? ?(Z|UTC|GMT|[+-]\d\d:?\d\d)?$/i

const exists = ([year, month, day]: Day): boolean => {
  // The calendar repeats every 400 years, and Date.UTC would move the years below 100.
  const date = new Date(Date.UTC(2000 + (year % 400), month - 1, day))
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day
}

/** The day that the text starts with, and the text after it. */
const findDay = (text: string, order: Options["dateOrder"]): { day: Day; rest: string } | undefined => {
  const bare = text.replace(weekday, "")
  const match = yearFirst.exec(bare) ?? yearLast.exec(bare) ?? dayAndName.exec(bare) ?? nameAndDay.exec(bare)
  if (match === null) return undefined
  const rest = bare.slice(match[0].length)
  const [first, second, third] = [Number(match[1]), Number(match[3]), Number(match[4])]
  if (!match.groups && match[1]!.length === 4) return { day: [first, second, third], rest }
  const { day, name, year: digits = match[4]! } = match.groups ?? {}
  const ambiguous = (): unknown => misfit(text, "is ambiguous as a date. Use --date-order dmy or mdy.")
  if (digits.length === 2 && order === undefined) throw ambiguous()
  // Two digits are read as spreadsheets read them.
  const year = Number(digits) + (digits.length === 4 ? 0 : Number(digits) < 30 ? 2000 : 1900)
  if (name !== undefined) return { day: [year, monthNumber(name), Number(day)], rest }
  if (order === undefined && first <= 12 && second <= 12 && first !== second) throw ambiguous()
  const isDayFirst = order === undefined ? first > 12 : order === "dmy"
  return { day: isDayFirst ? [year, second, first] : [year, first, second], rest }
}

const padded = (value: number, length: number = 2): string => String(value).padStart(length, "0")

const isoTime = (text: string): string | undefined => {
  if (text === "") return ""
  const [, hours, minutes, seconds = ":00", half, zone = ""] = timeOfDay.exec(text) ?? []
  if (hours === undefined || Number(hours) > (half ? 12 : 23)) return undefined
  const hour = half ? (Number(hours) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hours)
  return `T${padded(hour)}:${minutes}${seconds}${zone.replace(/^[a-z]+$/i, "Z").replace(/(\d\d)(\d\d)$/, "$1:$2")}`
}

/**
 * The date as text that `new Date` reads rightly. Left to itself, that reads 01/02/2024 the American way, 45323 as a
 * year and February 30 as March 1. Throws `Misfit`.
 */
export const toIsoDate = (text: string, order: Options["dateOrder"]): string => {
  const hasZone = /[a-z]{3}.* (?:GMT|UTC|[+-]\d{4})$/i.test(text)
  // With a month's name and a time zone, the order is no question.
  const found = findDay(text, order ?? (hasZone && !yearLast.test(text) ? "dmy" : undefined))
  if (found && !exists(found.day))
    throw misfit(text, `is not a day of the calendar${order ? ` with --date-order ${order}` : ""}`)
  // These stay as they are written, since an item is known by its content.
  if (/^\d{4}-\d\d-\d\d(?:$|[T ])/.test(text) || (hasZone && !yearLast.test(text))) return text
  const time = found && isoTime(found.rest)
  if (found === undefined || time === undefined) {
    throw misfit(text, "is ambiguous as a date. Write it like 2024-01-31 or 2024-01-31T09:30:00Z.")
  }
  const [year, month, day] = found.day
  return `${padded(year, 4)}-${padded(month)}-${padded(day)}${time}`
}
