// Node 20's JSON.parse does not show a number's source, so digits that must survive are put in quotes beforehand.

const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g

const parseQuoting = (json: string, isQuoted: (number: string) => boolean): unknown =>
  JSON.parse(json.replace(stringOrNumber, (token) => (token[0] !== '"' && isQuoted(token) ? `"${token}"` : token)))

const isUnsafe = (number: string): boolean =>
  /^-?\d+$/.test(number) ? !Number.isSafeInteger(Number(number)) : !Number.isFinite(Number(number))

/** The value, or the `SyntaxError`. A whole number too long for a JavaScript number to hold exactly becomes text. */
export const parseJson = (json: string): unknown => {
  try {
    const value: unknown = JSON.parse(json)
    return /\d{16}|\d[eE]\+?\d{3}/.test(json) ? parseQuoting(json, isUnsafe) : value
  } catch (error) {
    if (error instanceof SyntaxError) return error
    throw error
  }
}

/** Valid JSON with every number as the text it was written in. */
export const parseNumbersAsText = (json: string): unknown => parseQuoting(json, () => true)
