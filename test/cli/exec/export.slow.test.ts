import { describe, expect, it } from "vitest"
import { cli } from "../../support/process.js"
import { workspace } from "./support.js"

describe.each(["jsonl", "csv"])("failures exported as %s", (format) => {
  it.each([
    ["lines", '=1+1\n007\n\'-x\na, "b"\n', "{}", '[=1+1][007][\'-x][a, "b"]'],
    [
      "rows",
      'id,note\n007,@x\nragged\n12345678901234567890,"a\nb"\n',
      "{id} {note}",
      "[007][@x][12345678901234567890][a\nb]"
    ]
  ])("are the same %s when fed back", async (kind, input, args, expected) => {
    const { cwd, exec } = workspace()
    await exec([`false ${args}`], input)
    const { stdout: failed } = await cli(["export", "--failed", "--format", format], { cwd })
    const again = await exec(["-k", `printf '[%s]' ${args}`], failed)
    expect(again.stdout).toBe(expected)
    expect(again.stderr.includes("could not be read in the run that exported it")).toBe(kind === "rows")
  })
})
