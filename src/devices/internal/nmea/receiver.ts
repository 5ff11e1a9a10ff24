import type { Count } from "../../../core/Monitor.js"
import type { Fix } from "./fix.js"
import { readSentence, type Sentence } from "./sentence.js"

const dayMillis = 86_400_000

// A sentence may follow binary noise or a logger's prefix, or the stump of another, on the same line.
const candidate = /[$!][A-Z][A-Z\d]{2,9}(?=[,*])[^$*]*(\*[\dA-Fa-f]{2})?/g
const comment = /^\s*#[\t -~]*$/

/** Dates the sentences that carry only a time of day. */
class Calendar {
  private day: number | undefined
  private date = ""
  private lastHour = 0

  timeOf({ day, timeOfDay, position }: Sentence): string | null {
    if (timeOfDay === null) return null
    const hour = Number(timeOfDay.slice(0, 2))
    if (day !== undefined) this.turnTo(day)
    else if (this.day !== undefined && this.lastHour - hour > 12) {
      // Time ran back by half a day or more: midnight has passed, or a receiver with no fix has restarted from zero.
      this.turnTo(position === null && this.lastHour < 23 ? undefined : this.day + dayMillis)
    } else if (this.day !== undefined && hour === 23 && this.lastHour === 0) this.turnTo(this.day - dayMillis)
    this.lastHour = hour
    // ISO 8601 allows a leap second, but `Date` does not.
    return this.day === undefined
      ? null
      : `${this.date}T${timeOfDay[6] === "6" ? `${timeOfDay.slice(0, 6)}59.999` : timeOfDay}Z`
  }

  private turnTo(day: number | undefined): void {
    if (day !== undefined && day !== this.day) this.date = new Date(day).toISOString().slice(0, 10)
    this.day = day
  }
}

/** Adds a sentence to what is known of its instant. Nothing is carried over from an earlier instant. */
const merge = (last: Fix | undefined, sentence: Sentence, time: string | null): Fix => {
  const { name, timeOfDay, position } = sentence
  const known = timeOfDay !== null && last?.timeOfDay === timeOfDay ? last : undefined
  return {
    sentence: name,
    time,
    timeOfDay,
    lat: position?.lat ?? null,
    lon: position?.lon ?? null,
    altitude: position ? (sentence.altitude ?? known?.altitude ?? null) : null,
    speed: position ? (sentence.speed ?? known?.speed ?? null) : null,
    course: position ? (sentence.course ?? known?.course ?? null) : null,
    satellites: sentence.satellites ?? known?.satellites ?? null,
    hdop: sentence.hdop ?? known?.hdop ?? null
  }
}

/** Turns the lines of one connection into fixes. */
export const makeReceiver = (count: Count): ((line: string) => Array<Fix>) => {
  const calendar = new Calendar()
  let last: Fix | undefined
  return (line) => {
    const fixes: Array<Fix> = []
    let hasNoise = false
    let end = 0
    candidate.lastIndex = comment.test(line) ? line.length : 0
    for (let match = candidate.exec(line); match !== null; match = candidate.exec(line)) {
      hasNoise ||= line.slice(end, match.index).trim() !== ""
      end = candidate.lastIndex
      const sentence = match[1] === undefined ? "truncated" : readSentence(match[0])
      if (typeof sentence === "string") count(sentence)
      else {
        const time = calendar.timeOf(sentence)
        if (sentence.position !== undefined) fixes.push((last = merge(last, sentence, time)))
      }
    }
    if (hasNoise || line.slice(end).trim() !== "") count("noise")
    return fixes
  }
}
