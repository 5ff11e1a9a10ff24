const namedEscapes: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }

// C0 and C1 controls, line separators, and the marks that reorder text on screen.
// eslint-disable-next-line no-control-regex
const controls = /[\u0000-\u001f\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g

/** Spells out the characters a terminal would act on, so the text stays on one line and stays text. */
export const escapeControls = (text: string): string =>
  text.replace(controls, (char) => namedEscapes[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

/** Replaces the password of every URL in the text with `***`. */
export const maskPasswords = (text: string): string => text.replace(/(:\/\/[^\s:/?#]*:)[^\s/?#]+@/g, "$1***@")

/** Users' text made fit for a message: passwords masked, controls escaped, and cut to `limit` characters. */
export const printable = (text: string, limit: number = Infinity): string => {
  const masked = maskPasswords(text)
  return escapeControls(masked.length > limit ? `${masked.slice(0, limit - 1)}…` : masked)
}

/** "1 item", "2,000 items". */
export const counted = (count: number, noun: string, plural: string = `${noun}s`): string =>
  `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? noun : plural}`
