import { describe, expect, it } from "vitest"
import { refusalOf, shown, workspace } from "./support.js"

const inThrees = { maxArgs: 3, keepOrder: true }

describe("each word with a placeholder is repeated", () => {
  const items = "a b\n$(c)\nd'\ne\n"

  it.each([
    ["printf [%s]", {}, "[a b][$(c)][d'][e]"],
    [
      "printf [%s] {#} x{}y '{print}' {#}={}",
      {},
      "[1][xa by][x$(c)y][xd'y][{print}][1=a b][2=$(c)][3=d'][4][xey][{print}][4=e]"
    ],
    ["printf [%s] '{print}'", {}, "[{print}][a b][$(c)][d'][{print}][e]"],
    ['printf [%s] "<{}>"|cat', { shell: true }, "[<a b>][<$(c)>][<d'>][<e>]"],
    ['echo "$(printf [%s] {})"', { shell: true }, "[a b][$(c)][d']\n[e]\n"],
    ['for x in {}; do printf [%s] "$x"; done; echo', { shell: true }, "[a b][$(c)][d']\n[e]\n"],
    ['all=({}); echo "${#all[@]}"', { bash: true }, "3\n1\n"],
    ["sh -c 'printf [%s] {}; echo'", {}, "[a b][$(c)][d']\n[e]\n"],
    ["sh -c 'echo $#' _ {}", {}, "3\n1\n"]
  ])("in %s", async (command, options, expected) => {
    expect((await workspace().run(command, items, { ...inThrees, ...options })).stdout).toBe(expected)
  })

  it("in a dry run too, which leaves out an item that does not fit", async () => {
    const rows = '{"a":"x y"}\n{"b":1}\n{"a":2}\n{"a":3}\n{"a":4}\n{"a":5}\n'
    expect(await shown("cat in/{a} | wc", rows, { ...inThrees, shell: true, limit: 5 })).toMatch(
      /^line 2: the item has no column.*\ncat in\/'x y' in\/2 in\/3 \| wc\ncat in\/4 \| wc\n$/
    )
  })

  it.each([
    ["{} --version", {}],
    ["ssh host 'rm {}'", {}],
    ["sort {} > {}.sorted", { shell: true }],
    ["sort < {}", { shell: true }],
    ["x={}; rm $x", { shell: true }],
    ["A=1 B={} cmd", { shell: true }],
    ["if a; then {}; fi", { shell: true }],
    ["echo $(({} + 1))", { shell: true }],
    ['sh -c "rm {}"', { shell: true }]
  ])("unless only one fits, as in %s", (command, options) => {
    expect(refusalOf(command, { ...inThrees, ...options })).toContain("only one fits")
    expect(refusalOf(command, options)).toBeUndefined()
  })
})

it.each([
  ["sh -c 'echo $#' _", {}],
  ["set -- {} {.}.bak; echo $(($# / 2))", { shell: true }]
])("keeps %s within the system's limit on its length", async (command, options) => {
  const items = Array.from({ length: 300 }, (_, at) => `${at}${"é'".repeat(1500)}.x\n`).join("")
  const settings = { ...options, maxArgs: 300, keepOrder: true }
  const { stdout, statuses } = await workspace().run(command, items, settings)
  const counts = stdout.trim().split("\n").map(Number)
  expect([new Set(statuses), counts.reduce((a, b) => a + b)]).toEqual([new Set(["succeeded"]), 300])
  expect(counts[0]).toBeGreaterThan(1)
  expect(counts[0]).toBeLessThan(30)
  expect((await shown(command, items, settings)).trim().split("\n")).toHaveLength(counts.length)
})

it("fails a command's items together, prints once, and resumes them with another size", async () => {
  const { run } = workspace()
  const command = 'echo {}; for x in {}; do [ "$x" != bad ] || exit 1; done'
  const input = "a\nb\nc\nd\nbad\nf\n"
  const batch = { journal: "j.db" }
  const first = await run(command, input, { ...inThrees, shell: true, batch })
  expect(first.stdout).toBe("a b c\nd bad f\n")
  expect(first.results).toMatchObject([
    ...Array(3).fill({ status: "succeeded", value: { exitCode: 0 } }),
    ...Array(3).fill({ status: "failed", error: { exitCode: 1 } })
  ])
  const second = await run(command, input, { keepOrder: true, shell: true, batch })
  expect([second.stdout, second.statuses.slice(2)]).toEqual([
    "d\nbad\nf\n",
    ["skipped", "succeeded", "failed", "succeeded"]
  ])
})

it("keeps the order of groups larger than the results that may wait", async () => {
  const items = Array.from({ length: 3000 }, (_, at) => `${at}\n`).join("")
  expect((await workspace().run("printf '%s\\n'", items, { maxArgs: 1400, keepOrder: true })).stdout).toBe(items)
})

it("takes -n on the command line, and tags a line with all its items", async () => {
  const result = await workspace().exec(["-qk", "-n2", "--tag", "--line-buffer", "echo"], "a\nb\nc\n")
  expect(result).toMatchObject({ code: 0, stdout: "a b\ta b\nc\tc\n", stderr: "" })
})
