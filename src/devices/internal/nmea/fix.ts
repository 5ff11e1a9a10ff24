/** What a receiver has said about one instant, up to and including one sentence. What it has not said is null. */
export interface Fix {
  /** The sentence that gave this reading, with its talker: `GNRMC`. */
  readonly sentence: string
  /** ISO 8601 in UTC. Null until an RMC or ZDA sentence has given the date. */
  readonly time: string | null
  /** `hh:mm:ss.sss` in UTC. */
  readonly timeOfDay: string | null
  /** Degrees north; south is negative. Null with no fix, as are `lon`, `altitude`, `speed` and `course`. */
  readonly lat: number | null
  /** Degrees east; west is negative. */
  readonly lon: number | null
  /** Metres above mean sea level (from GGA). */
  readonly altitude: number | null
  /** Metres a second over the ground (from RMC). */
  readonly speed: number | null
  /** Degrees clockwise from true north (from RMC). */
  readonly course: number | null
  /** How many are in use (from GGA). */
  readonly satellites: number | null
  /** The horizontal dilution of precision (from GGA). */
  readonly hdop: number | null
}
