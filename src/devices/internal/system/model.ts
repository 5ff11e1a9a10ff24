/** One network interface. A rate is null on its first reading, and when its counter has been reset. */
export interface NetworkInterface {
  readonly link: "up" | "down" | "unknown"
  readonly receivedBytesPerSecond: number | null
  readonly sentBytesPerSecond: number | null
}

/** The limits of this process's control group. One that is not set is absent. */
export interface Container {
  /** How many cores' worth of time it may use. */
  readonly cpuLimit?: number
  readonly memoryLimitBytes?: number
  /** What counts against `memoryLimitBytes`, less the file cache. */
  readonly memoryUsedBytes?: number
}

/** The state of the machine. What it does not have is absent, never 0. */
export interface SystemStats {
  /** `percent` is the busy share of all cores since the last reading, from 0 to 100, and null on the first. */
  readonly cpu: { readonly percent: number | null; readonly cores: number }
  /** The load averages over 1, 5 and 15 minutes. Windows has none. */
  readonly load?: { readonly one: number; readonly five: number; readonly fifteen: number }
  /** The host's memory. `usedBytes` leaves out the cache, which the system gives back on demand. */
  readonly memory: { readonly usedBytes: number; readonly totalBytes: number }
  readonly container?: Container
  /** By interface name. */
  readonly network: Readonly<Record<string, NetworkInterface>>
  /** Degrees Celsius, by sensor name. */
  readonly temperatures?: Readonly<Record<string, number>>
}

/** An interface's byte counters, and when they were read (in milliseconds on the monotonic clock). */
export interface Counters {
  readonly name: string
  /** Changes when the interface is removed and made again. */
  readonly identity: string | undefined
  readonly link: NetworkInterface["link"]
  readonly received: number | undefined
  readonly sent: number | undefined
  readonly at: number
}

/** A temperature sensor that is there, whether or not it can be read. */
export interface Sensor {
  /** What tells it from every other sensor, for as long as the machine is up. */
  readonly identity: string
  /** Two drives of one make have sensors of one name. */
  readonly name: string
  readonly celsius: number | undefined
}

/** The part of the readings that each kind of system gives in its own way. */
export interface Host {
  readonly counters: (now: () => number) => Promise<ReadonlyArray<Counters>>
  readonly sensors: () => Promise<ReadonlyArray<Sensor>>
}
