import { realpathSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { needs } from "../../support/process.js"
import { refusalOf, workspace } from "./support.js"

const inDash = (script) => `dash -c '${script.replaceAll("'", "'\\''")}'`

describe("bash syntax in a script for dash", () => {
  it.for([
    ["cmd {} &> log", "&>"],
    ["cmd &>>log", "&>>"],
    ['x="$(cmd &>/dev/null)"', "&>"],
    ["cat {} <<E\nit's\nE\ncmd &> log", "&>"],
    ["cmd |& tee log", "|&"],
    ["diff <(a) <(b)", "<("],
    ["cat <<< a", "<<<"],
    ["flock 200 200>lock", "200>"],
    ["if [[ -f {} ]]; then a; fi", "[["],
    ["a && ! [[ -f x ]] || b", "[["],
    ["(( (n + 1) > 5 )) || b", "(("],
    ["[ {} == a ] || b", "=="],
    ["cp {}{,.bak}", "{,.bak}"],
    ['mkdir out/{"a b",c}', '{"a b",c}'],
    ["for i in {1..3}; do a; done", "{1..3}"],
    ["all+=x; b", "all+="],
    ["a=(1 2)", "a=("],
    ["function f { a; }", "function"],
    ["source env.sh; b", "source"],
    ["(pushd d; b)", "pushd"],
    ["A=1 echo -e 'a\\tb'", "echo -e"],
    ["printf -v x a", "printf -v"],
    ["while IFS= read -r -d '' x; do a; done", "read -r -d"],
    ["trap cleanup ERR; a", "ERR"],
    ['echo "${x/a/b}" | a', "${x/"],
    ['echo "${PIPESTATUS[0]}"', "${PIPESTATUS["],
    ['a > "tmp.$RANDOM"', "RANDOM"],
    ["sleep $((1 + RANDOM % 5))", "RANDOM"]
  ])("is refused: %s", ([script, found], context) => {
    needs(context, "dash")
    expect(refusalOf(inDash(script))).toBe(
      `the command has ${found}, which bash knows but dash does not. Run it with --bash, or quote it if it is text.`
    )
    expect(refusalOf(script, { bash: true })).toBeUndefined()
  })

  it.for([
    "cmd {} > log 2>&1 & wait",
    "a && > empty",
    "echo '&>' \"&> [[ {a,b}\" \\&\\> # &> don't",
    "cat <<'E' > out\na &> b $RANDOM\nE",
    "grep [[:alpha:]] {} | tr -d '{,}'",
    "((cd a; ls) | wc) && echo $((x += 1, y == 2))",
    "echo source let; ./source a; lets; awk '$1 == 2'",
    "find . -exec a {} +; echo ${x:-a,b} ${#x} ${x%%.*} ../{}/..",
    "RANDOM=4; echo $RANDOM ${HOSTNAME:-here} $UID_FILE '$SECONDS'",
    'read -r x; echo -n a; grep "a$" {}'
  ])("is not seen in %s", (script, context) => {
    needs(context, "dash")
    expect(refusalOf(inDash(script))).toBeUndefined()
  })

  it("is refused only for a shell that does not know it, and is on this machine", (context) => {
    needs(context, "dash")
    const misreads = /dash$/.test(realpathSync("/bin/sh"))
    expect(refusalOf("a &> b", { shell: true }) !== undefined).toBe(misreads)
    expect(refusalOf(`timeout 5 ${inDash("a &> b")}`)).toContain("--bash")
    expect(refusalOf(`docker run image ${inDash("a &> b")}`)).toBeUndefined()
    expect(refusalOf("bash -c 'a &> b'")).toBeUndefined()
  })
})

it("records the failure of a command with &> under bash", async () => {
  const { run, text } = workspace()
  expect((await run("ls {} &> log", "missing\n", { bash: true })).statuses).toEqual(["failed"])
  expect(text("log")).toContain("missing")
})

it("lets bash see exported functions, and says so to the others", async (context) => {
  needs(context, "dash")
  const { run } = workspace({}, { "BASH_FUNC_greet%%": '() { echo "hello $1"; }' })
  expect((await run("greet", "a b\n", { bash: true })).stdout).toBe("hello a b\n")
  await expect(run("greet {}", "a\n")).rejects.toThrow("Add --bash")
  expect(refusalOf(inDash("greet {} | cat"))).toContain("has greet")
})
