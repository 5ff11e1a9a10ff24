import { classOf, entriesOf, fieldOf, isObject, tryOr } from "../../shared/thrown.js"

const isStatus = (value: unknown): value is number => typeof value === "number" && value >= 300 && value < 600

/** A header from a `Headers`, or from a record with names in any case. */
const headerOf = (headers: unknown, name: string): unknown => {
  if (!isObject(headers)) return undefined
  const get = fieldOf(headers, "get")
  if (typeof get === "function") return tryOr(() => get.call(headers, name) as unknown, undefined)
  return entriesOf(headers).find(([key]) => key.toLowerCase() === name)?.[1]
}

/** What an HTTP client's error says of the response, wherever that client keeps it. */
export const responseFacts = (error: object): { status: number | undefined; waitHeaders: Array<[string, string]> } => {
  const holders = [fieldOf(error, "response"), error]
  const status = holders.flatMap((holder) => [fieldOf(holder, "status"), fieldOf(holder, "statusCode")]).find(isStatus)
  const waitHeaders = ["retry-after", "retry-after-ms", "date"].flatMap((name): Array<[string, string]> => {
    const value = holders
      .map((holder) => headerOf(fieldOf(holder, "headers"), name))
      .find((one) => typeof one === "string" || typeof one === "number")
    return value === undefined ? [] : [[name, String(value)]]
  })
  // The date is the server's clock, against which a Retry-After that is a date is read.
  return { status, waitHeaders: waitHeaders[0]?.[0] === "date" ? [] : waitHeaders }
}

/** The error that a `Response` stands for, of any implementation of fetch. Undefined for any other value. */
export const errorOfResponse = (value: object): object | undefined => {
  const [status, statusText, url, headers] = ["status", "statusText", "url", "headers"].map((key) =>
    fieldOf(value, key)
  )
  const isResponse = classOf(value) === "Response" || typeof fieldOf(value, "arrayBuffer") === "function"
  if (!isResponse || typeof status !== "number") return undefined
  const part = (before: string, text: unknown): string => (typeof text === "string" && text !== "" ? before + text : "")
  const message = `HTTP ${status}${part(" ", statusText)}${part(" from ", url)}`
  return { name: "HttpError", message, status, url: url || undefined, headers }
}
