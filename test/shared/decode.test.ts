import { expect, it } from "vitest"
import { DecodeError, decodeText } from "../../dist/shared/decode.js"

// The input tests cover streams. These are the cases that only the link checker and the monitor reach.

it("decodes a whole text whose last byte shows that it is not UTF-8", () => {
  expect(decodeText(Buffer.from("caf\xe9", "latin1"))).toBe("café")
})

it("gives all the text before a fault", () => {
  const cutShort = Buffer.from("é\nb\n€").subarray(0, -1)
  expect(() => decodeText(cutShort)).toThrow(DecodeError)
  expect(() => decodeText(cutShort)).toThrow(expect.objectContaining({ before: "é\nb\n" }))
})

it("lets a byte-order mark overrule the encoding given", () => {
  expect(decodeText(Buffer.from("\ufeffé"), { encoding: "windows-1252" })).toBe("é")
})

it("replaces noise when lenient", () => {
  expect(decodeText(Buffer.from("ab\xff\nc\xc3\xa9", "latin1"), { lenient: true })).toBe("ab\ufffd\ncé")
})
