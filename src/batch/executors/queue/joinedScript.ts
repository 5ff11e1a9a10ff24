// BullMQ ends each job with a script call of 23 arguments, and encoding those is the largest cost of a quick item.
// Here the calls of one turn travel as one, and Redis runs BullMQ's script, unchanged, once for each.

type Argument = string | number | Buffer | null | undefined

/** Calls a script with its keys and then its arguments. */
export type Script = (args: ReadonlyArray<Argument>) => Promise<unknown>

/** Not all in one, so that Redis works on the first while the rest are made. */
const mostCalls = 12
const longestJoinedArgument = 4096

/**
 * A script that runs `lua` for each list in the JSON of ARGV[1]. In a list, 0 stands for what the list before had in
 * that place, and another number for that many further bytes of ARGV[2]. One call's error is only that call's reply.
 */
export const repeating = (lua: string, numberOfKeys: number): string => `
local function once(KEYS, ARGV)
${lua}
end
local replies, values, from = {}, {}, 1
for n, call in ipairs(cjson.decode(ARGV[1])) do
  for i, value in ipairs(call) do
    if type(value) == "string" then values[i] = value
    elseif value > 0 then values[i], from = string.sub(ARGV[2], from, from + value - 1), from + value end
  end
  local ok, reply = pcall(once, { unpack(values, 1, ${numberOfKeys}) }, { unpack(values, ${numberOfKeys + 1}, #call) })
  if ok then replies[n] = reply or false
  else replies[n] = { err = type(reply) == "table" and reply.err or reply } end
end
return replies`

interface Call {
  readonly args: ReadonlyArray<Argument>
  readonly resolve: (reply: unknown) => void
  readonly reject: (error: unknown) => void
}

const encode = (calls: ReadonlyArray<Call>): Array<Argument> => {
  const buffers: Array<Buffer> = []
  const lists = calls.map(({ args }, position) => {
    const before = calls[position - 1]?.args
    return args.map((arg, place) => {
      if (!Buffer.isBuffer(arg)) return arg !== undefined && arg === before?.[place] ? 0 : String(arg ?? "")
      buffers.push(arg)
      return arg.length || ""
    })
  })
  return [JSON.stringify(lists), Buffer.concat(buffers)]
}

const isLarge = (arg: Argument): boolean => typeof arg !== "number" && (arg?.length ?? 0) > longestJoinedArgument

/** Behaves as `single`, but sends small calls together through `joined`, which is `repeating` of the same script. */
export const joining = (single: Script, joined: Script): Script => {
  let waiting: Array<Call> = []
  const flush = (): void => {
    const calls = waiting
    if (calls.length === 0) return
    waiting = []
    joined(encode(calls)).then(
      (replies) =>
        (replies as Array<unknown>).forEach((reply, position) =>
          calls[position]![reply instanceof Error ? "reject" : "resolve"](reply)
        ),
      (error: unknown) => calls.forEach(({ reject }) => reject(error))
    )
  }
  return (args) =>
    args.some(isLarge)
      ? single(args)
      : new Promise((resolve, reject) => {
          const count = waiting.push({ args, resolve, reject })
          if (count === mostCalls) flush()
          else if (count === 1) process.nextTick(flush)
        })
}
