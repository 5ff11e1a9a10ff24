import * as Either from "effect/Either"
import type { Item } from "./template/placeholder.js"
import type { Template } from "./template/template.js"

/** Every Unix has this much room for arguments and environment. Linux has no more for one argument, like a script. */
const room = 128 * 1024
/** For the variables that Taskwright adds, and the program's path. */
const reserve = 4096
/** An environment that nearly fills `room` shows a system with more. */
const leastRoom = 16 * 1024

/** Each string also takes a NUL and a pointer. */
const bytesOf = (strings: ReadonlyArray<string>): number =>
  strings.reduce((sum, text) => sum + Buffer.byteLength(text) + 9, 0)

/** What each item adds to a command's length, and how much the items of one command may add together. */
export const lengthLimit = (
  template: Template
): { readonly weight: (value: unknown) => number; readonly maxWeight: number } => {
  const lengthFor = (items: ReadonlyArray<Item>): number => bytesOf(Either.getOrElse(template.argv(items), () => []))
  const fixed = lengthFor([])
  const environment = bytesOf(Object.entries(process.env).map(([name, value]) => `${name}=${value}`))
  // In a script each placeholder is a variable, whose name grows with the group.
  const growth = 10 * template.command.split("{").length
  return {
    weight: (value) => Math.max(0, lengthFor([{ value, index: 0 }]) - fixed) + growth,
    maxWeight: Math.max(1, Math.max(leastRoom, room - environment) - reserve - fixed)
  }
}
