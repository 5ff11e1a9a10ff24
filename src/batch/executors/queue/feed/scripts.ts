// BullMQ adds, reads and removes jobs one call at a time, which costs as much as running them. These do the same to
// many at once, on its keys. ARGV[1] is always the prefix of the queue's keys. A list comes as one argument, since
// ioredis spends more on an argument than Redis does on a command.

/**
 * Adds plain jobs, as `Queue.add` would but with no events. ARGV[2] is the time, and ARGV[3] has an id, a space and the
 * data on each line. Gives the ids that were there already.
 */
export const add = `
local base, lines, from, added, present = ARGV[1], ARGV[3], 1, {}, {}
while from < #lines do
  local space = string.find(lines, " ", from, true)
  local last = string.find(lines, "\\n", space, true)
  local id = string.sub(lines, from, space - 1)
  if redis.call("EXISTS", base .. id) == 1 then present[#present + 1] = id
  else
    redis.call("HSET", base .. id, "name", "item", "data", string.sub(lines, space + 1, last - 1),
      "opts", '{"attempts":0}', "timestamp", ARGV[2], "delay", "0", "priority", "0")
    added[#added + 1] = id
  end
  from = last + 1
end
if #added > 0 then
  redis.call("LPUSH", base .. "wait", unpack(added))
  redis.call("ZADD", base .. "marker", "0", "0")
end
return present`

/**
 * For each id, its state: 0 if there is no such job, 1 if it has not ended, its return value if it has completed, and
 * a list holding the reason if BullMQ has failed it. The reply stops short once it is large.
 */
export const inspect = `
local states, bytes = {}, 0
for i, id in ipairs(cjson.decode(ARGV[2])) do
  local job = redis.call("HMGET", ARGV[1] .. id, "returnvalue", "failedReason", "name")
  if job[1] then
    states[i] = job[1]
    bytes = bytes + #job[1]
    if bytes > 8388608 then break end
  elseif job[2] then states[i] = { job[2] }
  else states[i] = job[3] and 1 or 0 end
end
return states`

/** Removes those of the jobs that have ended. */
export const remove = `
for _, id in ipairs(cjson.decode(ARGV[2])) do
  if redis.call("ZREM", ARGV[1] .. "completed", id) == 1 or redis.call("ZREM", ARGV[1] .. "failed", id) == 1 then
    redis.call("DEL", ARGV[1] .. id)
  end
end`

/**
 * Removes, in one step, every job whose id begins with ARGV[2] and that no worker holds; with ARGV[3], the held ones
 * too, whose workers then find their locks gone. Gives the ids still held.
 */
export const withdraw = `
local base, run, held = ARGV[1], ARGV[2], {}
local function sift(list)
  local ids, kept = redis.call("LRANGE", base .. list, 0, -1), {}
  for _, id in ipairs(ids) do
    if string.sub(id, 1, #run) ~= run then kept[#kept + 1] = id
    elseif not ARGV[3] and redis.call("EXISTS", base .. id .. ":lock") == 1 then
      kept[#kept + 1] = id
      held[#held + 1] = id
    else
      redis.call("DEL", base .. id, base .. id .. ":lock")
      redis.call("SREM", base .. "stalled", id)
    end
  end
  if #kept == #ids then return end
  redis.call("DEL", base .. list)
  for from = 1, #kept, 5000 do
    redis.call("RPUSH", base .. list, unpack(kept, from, math.min(from + 4999, #kept)))
  end
end
sift("wait")
sift("active")
return held`
