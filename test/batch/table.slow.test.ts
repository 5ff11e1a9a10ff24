import { Effect, Logger, Stream } from "effect"
import { join } from "node:path"
import { Batch, Input } from "taskwright/batch"
import { expect, it } from "vitest"
import { jobOf, numbers } from "../support/batch.js"
import { scratch } from "../support/process.js"

it("rows past Excel's limit go on in a second sheet, with a warning", { timeout: 600_000 }, async () => {
  const folder = scratch()
  const [journal, file] = [join(folder, "j.db"), join(folder, "out.xlsx")]
  const warnings = []
  const rest = await Batch.run(
    jobOf(() => {}),
    numbers(1_048_577),
    { journal, limit: 1, table: file }
  ).pipe(
    Effect.zipRight(Stream.runCollect(Input.rows(Input.file(file, { sheet: 2 })))),
    Effect.provide(
      Logger.replace(
        Logger.defaultLogger,
        Logger.make(({ message }) => warnings.push(String(message)))
      )
    ),
    Effect.runPromise
  )
  expect([...rest].map(({ value }) => value.item)).toEqual(["1048575", "1048576"])
  expect(warnings).toEqual([expect.stringContaining("The rest are on further sheets")])
})
