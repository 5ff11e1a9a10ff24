#!/usr/bin/env node
import { Command, CommanderError } from "commander"
import { readFileSync } from "node:fs"
import { printable } from "../core/internal/text.js"

const subcommands = ["run", "exec", "status", "export", "worker", "links", "monitor"]

const manifest = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as { version: string }

const program = new Command("taskwright")
  .description("Run work in parallel, bounded and resumable, with no failure lost.")
  .version(manifest.version)
  .exitOverride()
  .configureOutput({
    outputError: (text, write) =>
      write(
        `taskwright: ${printable(
          text
            .trim()
            .replace(/^error: /, "")
            .replaceAll("\n", " ")
        )}\n`
      )
  })

const asked = subcommands.filter((name) => name === process.argv[2])
for (const name of asked.length > 0 ? asked : subcommands) {
  const { register } = (await import(`./${name}/command.js`)) as { register: (program: Command) => void }
  register(program)
}

try {
  await program.parseAsync()
} catch (error) {
  if (!(error instanceof CommanderError)) throw error
  process.exitCode = error.exitCode === 0 ? 0 : 2
}
