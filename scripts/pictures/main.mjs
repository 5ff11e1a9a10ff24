// `npm run pictures`: makes docs/images from real runs of the tutorial's job. It needs `script` and Chromium.
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { parseEnv } from "node:util"
import { toSvg } from "./terminal.mjs"

const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const cwd = mkdtempSync(join(tmpdir(), "reviews-"))
const run = (program, ...args) => execFileSync(program, args, { cwd, encoding: "utf8", stdio: "pipe" })

/** What a terminal gets from the command. With `stopAt`, Ctrl-C is pressed once that is on the screen, and stays. */
const record = async (args, stopAt) => {
  const env = { ...process.env, ...parseEnv(run("cat", "service.env")), TERM: "xterm", NO_COLOR: "" }
  Object.assign(env, { NODE: process.execPath, BINARY: inRepository("dist/cli/main.js") })
  const child = spawn("script", ["-qec", `stty cols 100; exec "$NODE" "$BINARY" ${args}`, "/dev/null"], { cwd, env })
  let screen = `\u001b[1m$ taskwright ${args}\u001b[0m\n`
  child.stdout.setEncoding("utf8").on("data", (text) => {
    screen += text
    if (stopAt?.test(text) !== true) return
    stopAt = undefined
    screen += "\n"
    child.stdin.write("\u0003")
  })
  await once(child, "close")
  return screen
}

cpSync(inRepository("examples/reviews"), cwd, { recursive: true })
run(process.execPath, "service.mjs", "start")
try {
  const args = "run job.ts reviews.xlsx --adaptive --table answers.xlsx"
  const screens = [await record(args, /\(2[5-9]%\)/), await record(args)]
  writeFileSync(inRepository("docs/images/run.svg"), toSvg(screens.join("\n").replaceAll(`${cwd}/`, "")))
  run(process.execPath, inRepository("dist/cli/main.js"), "status", "--report", "report.html")
  const quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
  run(
    process.env.CHROMIUM ?? "chromium",
    ...`--headless --hide-scrollbars --window-size=920,1500 --disable-sync ${quiet}`.split(" "),
    ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    `--user-data-dir=${join(cwd, "browser")}`,
    `--screenshot=${inRepository("docs/images/report.png")}`,
    join(cwd, "report.html")
  )
} finally {
  run(process.execPath, "service.mjs", "stop")
  rmSync(cwd, { recursive: true, force: true })
}
