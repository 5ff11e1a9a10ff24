import { execFileSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { needs } from "../../support/process.js"
import { workspace } from "./support.js"

const paths = [
  "docs/a.tar.gz",
  "a",
  "/a",
  "/",
  "a/b/",
  ".rc",
  "d.x/file",
  "a.",
  "./a b.c",
  "a//b.c",
  "../..",
  "a///b//"
]
const everyForm = "printf '%s|%s|%s|%s|%s|%s\\n' {} {.} {/} {//} {/.} {#}"

it("fills in a path's parts", async () => {
  const { stdout } = await workspace().exec(["-k", everyForm], "docs/a.tar.gz\nd.x/file\n")
  expect(stdout).toBe("docs/a.tar.gz|docs/a.tar|a.tar.gz|docs|a.tar|1\nd.x/file|d.x/file|file|d.x|file|2\n")
})

it("agrees with GNU parallel on odd paths", async (context) => {
  needs(context, "parallel")
  const input = paths.join("\n")
  const { cwd, exec } = workspace()
  const expected = execFileSync("parallel", ["-k", everyForm], { input, env: { ...process.env, PARALLEL_HOME: cwd } })
  expect((await exec(["-k", everyForm], input)).stdout).toBe(String(expected))
})

describe("an item is one argument, and stays text", () => {
  const items = [
    "two  words",
    " padded ",
    "it's",
    '"q"',
    "$(touch ran)",
    "`touch ran`",
    "a; touch ran",
    "'; touch ran; '",
    "x\ny",
    "{}",
    "{#}",
    "$HOME",
    "$&",
    "*",
    "\\",
    "é€😀"
  ]

  it.each([
    [["printf '[%s]'"], "[X]"],
    [["printf '[%s]' a{}b '{}' \"{}\""], "[aXb][X][X]"],
    [["--shell", "printf '[%s]'"], "[X]"],
    [["--shell", "printf '[%s]' a{}b 'c {}' \"d {}\" | cat"], "[aXb][c X][d X]"],
    [["--shell", "# don't\nf() { printf '[%s]' \"$(printf '%s' {})\" \"`printf '%s' {}`\"; }; f"], "[X][X]"],
    [['sh -c \'printf "[%s]" {} "{}"\''], "[X][X]"],
    [["env A=1 sh -e -c \"printf '[%s]' '{}'\""], "[X]"],
    [['sh -c \'printf "[%s]" "$1"\' _ {}'], "[X]"]
  ])("in %j", async (args, each) => {
    const { exec, has } = workspace()
    const { stdout, code } = await exec(["-k", "-0", ...args], items.join("\0"))
    expect(stdout).toBe(items.map((item) => each.split("X").join(item)).join(""))
    expect([code, has("ran")]).toEqual([0, false])
  })

  it.each([[["printf '[%s]' a{}b"]], [["--shell", "printf '[%s]' a{}b 'c {}' \"d {}\""]]])(
    "in what --dry-run prints for %j",
    async (args) => {
      const { cwd, exec } = workspace()
      const shown = await exec(["--dry-run", "-0", ...args], items.join("\0"))
      expect(readdirSync(cwd)).toEqual([])
      const ran = await exec(["-k", "-0", ...args], items.join("\0"))
      expect(String(execFileSync("sh", ["-c", shown.stdout], { cwd }))).toBe(ran.stdout)
    }
  )

  it("or is refused, where it cannot be", async () => {
    const { stdout, stderr, code } = await workspace().exec(
      ["--shell", "echo $(( ({} + 1) * 2 ))"],
      "4\na[$(touch ran)]\n"
    )
    expect([code, stdout]).toEqual([1, "10\n"])
    expect(stderr).toMatch(/\{\} is used in arithmetic, but is not a whole number.*\s+line 2/)
  })
})

describe("columns", () => {
  const shown = async (command, input, ...flags) =>
    (await workspace().exec(["--dry-run", ...flags, command], input)).stdout

  it("come from CSV, by any spelling of their names", async () => {
    const input = "Stock\nID;File Name;note\n007;d/a b.txt;\n"
    expect(await shown("echo {id} {file_name/.} {File Name} {note}", input)).toBe("echo 007 'a b' 'd/a b.txt' ''\n")
    expect(await shown("echo '<{note}>'", "id,note\n1,\n")).toBe("echo '<>'\n")
  })

  it("come from JSON, nested or not, with every digit", async () => {
    const input = '{"id":12345678901234567890,"user":{"name":"Zoë"},"tags":[1]}\n'
    expect(await shown("echo {id} {user.name} {tags}", input)).toBe("echo 12345678901234567890 Zoë '[1]'\n")
  })

  it("are not seen in other languages' braces", async () => {
    expect(await shown("awk '{print}'", "a,b\nc,d\n")).toBe("awk '{print}' a,b\nawk '{print}' c,d\n")
    expect(await shown("echo ${HOME} %{code} {{.}} {a,b} \\{x} \\{} {}", "a\n", "--shell")).toBe(
      "echo ${HOME} %{code} {{.}} {a,b} {x} {} a\n"
    )
  })

  it("leave {} for the only cell, or the row as JSON", async () => {
    expect(await shown("echo", "url\na\n", "--input-format", "csv")).toBe("echo a\n")
    expect(await shown("echo", "a,b\n1,2\n", "--input-format", "csv")).toBe(`echo '{"a":"1","b":"2"}'\n`)
  })

  it("fail only the item that lacks one", async () => {
    const { stdout, stderr, code } = await workspace().exec(["echo {a}"], '{"b":1}\n{"a":"x"}\n{"a":"\\u0000"}\n')
    expect([code, stdout]).toEqual([1, "x\n"])
    expect(stderr).toMatch(/the item has no column for \{a\}.*\s+line 1/)
    expect(stderr).toMatch(/the item holds a NUL.*\s+line 3/)
  })
})

it.each([
  [["cat {} > out"], "the command has >, which only a shell understands. Add --shell"],
  [["mv {} $DEST"], "the command has $DEST, which only a shell"],
  [["A=1 echo"], "the assignment A=1"],
  [["echo 'a"], "a ' that is never closed"],
  [[" "], "the command is empty"],
  [["no-such-program {}"], 'there is no program "no-such-program"'],
  [["--shell", "cat <<END\n{}\nEND"], "here-document"],
  [["echo", "{}", "items.txt"], "put the whole command in quotes"],
  [["echo {nmae}"], 'stdin, line 1: the header has no column "nmae", only "name"']
])("refuses %j in one line", async (args, message) => {
  const { code, stdout, stderr } = await workspace().exec(args, "name\nx\n")
  expect([code, stdout]).toEqual([2, ""])
  expect(stderr).toContain(message)
  expect(stderr).toMatch(/^taskwright: .*\n$/)
})
