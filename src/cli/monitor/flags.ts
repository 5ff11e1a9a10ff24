import { InvalidArgumentError } from "commander"
import type { SerialConfig } from "../../devices/index.js"

type Framing = Pick<SerialConfig, "dataBits" | "parity" | "stopBits">

export interface MonitorFlags {
  readonly interval?: number
  readonly count?: number
  readonly reconnect?: boolean
  readonly idleTimeout?: number
  readonly format: "table" | "json" | "csv"
  readonly baud?: number
  readonly framing?: Framing
  readonly encoding?: string
  readonly config?: object
  readonly blocking?: boolean
  readonly quiet?: boolean
}

const parities = { N: "none", E: "even", O: "odd" } as const

/** Reads `8N1`: data bits, parity and stop bits. */
export const framing = (text: string): Framing => {
  const [, dataBits, parity, stopBits] = /^([5-8])-?([NEO])-?([12])$/.exec(text.toUpperCase()) ?? []
  if (parity === undefined) {
    throw new InvalidArgumentError("Give data bits (5 to 8), parity (N, E or O) and stop bits (1 or 2), like 8N1.")
  }
  return { dataBits: Number(dataBits), parity: parities[parity as "N"], stopBits: Number(stopBits) } as Framing
}

/** Reads a JSON object. */
export const jsonObject = (text: string): object => {
  const refusal = new InvalidArgumentError(`Give a JSON object, like '{"channel": 2}'.`)
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch {
    throw refusal
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw refusal
  return value
}
