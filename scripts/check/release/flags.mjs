import assert from "node:assert/strict"
import { run } from "../app.mjs"

/** What a page of help promises: each flag, whether it takes a value, its choices and its environment variable. */
const promisesOf = (help) =>
  [...help.matchAll(/^ {2}(-[\w-]+)(?:, (--[\w-]+))?( [<[])?.*(?:\n {4,}.*)*/gm)].flatMap(
    ([text, first, second, value = ""]) => {
      const notes = text.replace(/\s+/g, " ")
      const choices = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(notes)?.[1].match(/"[^"]*"/g) ?? []
      const name = second ?? first
      return [
        ...[first, name].map((flag) => `${flag}${value && " with a value"}`),
        ...choices.map((choice) => `${name} ${choice}`),
        ...(/env: \w+/.exec(notes) ?? []).map((variable) => `${name} (${variable})`)
      ]
    }
  )

/** Holds the command in `app` to every subcommand and flag in `report`, an api/flags.txt. */
export const checkFlags = (app, report) => {
  let count = 0
  const lost = report.split(/^(?=Usage: )/m).flatMap((help) => {
    const command = /^Usage: taskwright (\w+)/.exec(help)?.slice(1) ?? []
    const todays = run("taskwright", [...command, "--help"], app)
    const usage = ["taskwright", ...command].join(" ")
    if (!todays.includes(`Usage: ${usage} `)) return [usage]
    const [released, kept] = [help, todays].map((text) => new Set(promisesOf(text)))
    count += released.size
    return [...released].filter((promise) => !kept.has(promise)).map((promise) => `${usage} ${promise}`)
  })
  assert(lost.length === 0, lost.map((flag) => `${flag} was released, and is gone`).join("\n"))
  console.log(`  ${count} flags and choices`)
}
