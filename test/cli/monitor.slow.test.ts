import { execFileSync, spawnSync } from "node:child_process"
import { cpSync, mkdirSync, readdirSync, realpathSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { cable, eventually } from "../devices/support.js"
import { binary, needs, root, scratch, startCli, startNode } from "../support/process.js"

it.for([
  {
    args: ["clock", "--interval", "150ms", "--count", "4"],
    shows: [/elapsedMillis +\d+ {2}▁[▁-█]{2}█/, /clock stopped: 4 readings/]
  },
  { args: ["serial", "lines"], shows: [/ {2}t=20 rh: 41%/, /t +22 {2}▁█▅/, /rh +40 {2}█▁▁/] }
])("draws sparklines on a terminal for $args.0", ({ args, shows }, context) => {
  needs(context, "script")
  const cwd = scratch({ lines: "t=20 rh: 41%\nt=24 rh: 40%\nt=22 rh: 40%\n" })
  const command = [process.execPath, binary, "monitor", ...args].map((word) => `'${word}'`).join(" ")
  const env = { ...process.env, TERM: "xterm", NO_COLOR: "1" }
  const { stdout, status } = spawnSync("script", ["-qec", command, "/dev/null"], { cwd, env, encoding: "utf8" })
  expect(status).toBe(0)
  for (const pattern of shows) expect(stdout).toMatch(pattern)
  expect(stdout).not.toContain("\u001b[0m")
})

it("waits for a port, reconnects, and stops on Ctrl-C with 130", async (context) => {
  const { port, send, plug, unplug } = await cable(context)
  await unplug()
  const { child, output, printed, done } = startCli([
    "monitor",
    "serial",
    port,
    "--baud",
    "4800",
    "--framing",
    "8n2",
    "--reconnect"
  ])
  await printed(/reconnecting: .* does not exist/)
  for (const round of [1, 2]) {
    await plug()
    await eventually(() => output.stderr.split("connected.\n").length > round * 2 - 1)
    expect(execFileSync("stty", ["-a", "-F", port], { encoding: "utf8" })).toMatch(/speed 4800[^]* cstopb/)
    send(`line ${round}\n`)
    await printed(new RegExp(`line ${round}`))
    if (round === 1) await unplug()
  }
  child.kill("SIGINT")
  const { code, stderr } = await done
  expect([code, stderr]).toEqual([130, expect.stringContaining(`reconnecting: ${port} was disconnected.`)])
})

it("says what to install when serialport is absent, and reads files without it", async (context) => {
  const { port } = await cable(context)
  const copy = scratch({ log: "a line" })
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(copy, name), { recursive: true })
  mkdirSync(join(copy, "node_modules"))
  const modules = realpathSync(join(root, "node_modules"))
  for (const name of readdirSync(modules))
    if (name !== "serialport") symlinkSync(join(modules, name), join(copy, "node_modules", name))
  const run = (source) => startNode([join(copy, "dist/cli/main.js"), "monitor", "serial", source, "--reconnect"]).done
  expect(await run(port)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("Run: npm install serialport@13")
  })
  expect(await run(join(copy, "log"))).toMatchObject({ code: 0 })
})

it("runs a blocking driver, and ends on Ctrl-C though it is inside a system call", async () => {
  const cwd = scratch({
    "driver.mjs": `
        import { openSync, readSync } from "node:fs"
        export const open = ({ path }) => ({ fd: openSync(path, "r+"), reads: 0 })
        export const read = (handle) => (handle.reads++ === 0 ? "first" : readSync(handle.fd, Buffer.alloc(1)))`
  })
  execFileSync("mkfifo", [join(cwd, "pipe")])
  const { child, printed, done } = startCli(["monitor", "driver.mjs", "--blocking", "--config", '{"path":"pipe"}'], {
    cwd
  })
  await printed(/first/)
  child.kill("SIGINT")
  const { code, signal } = await done
  expect(code ?? signal).toBeOneOf([130, "SIGINT"])
})
