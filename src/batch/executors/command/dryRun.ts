import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import * as Input from "../../Input.js"
import { itemSchema } from "./job.js"
import { lengthLimit } from "./length.js"
import type { Item } from "./template/placeholder.js"
import type { Template } from "./template/template.js"

/** A command, or why an item has none. */
type Planned = Either.Either<string, string>

/** The commands for the input's items, or for the first `limit`. Nothing is run, and no journal is opened. */
export const dryRun = (
  template: Template,
  input: Input.Input,
  { maxArgs = 1, limit }: { readonly maxArgs?: number | undefined; readonly limit?: number | undefined }
): Stream.Stream<Planned, Input.InputError> =>
  Stream.suspend(() => {
    const { weight, maxWeight } = lengthLimit(template)
    const group: Array<Item> = []
    let groupWeight = 0
    const flush = (): Array<Planned> => {
      groupWeight = 0
      return group.length === 0 ? [] : [Either.mapLeft(template.show(group.splice(0)), ({ message }) => message)]
    }
    const add = ([{ value, line, problem }, index]: [Input.Row, number]): Array<Planned> => {
      const fault = problem ?? Either.getOrUndefined(Either.flip(template.argv([{ value, index }])))?.message
      if (fault !== undefined) return [Either.left(`line ${line}: ${fault}`)]
      const own = maxArgs === 1 ? 0 : weight(value)
      const full = groupWeight + own > maxWeight ? flush() : []
      groupWeight += own
      return group.push({ value, index }) === maxArgs ? [...full, ...flush()] : full
    }
    return Input.rows(input, itemSchema(template)).pipe(
      Stream.take(limit ?? Number.MAX_SAFE_INTEGER),
      Stream.zipWithIndex,
      Stream.mapConcat(add),
      Stream.concat(Stream.suspend(() => Stream.fromIterable(flush())))
    )
  })
