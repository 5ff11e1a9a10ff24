// BullMQ reads and removes jobs one call at a time, which costs as much as running them. These do the same to many at
// once, on its keys. ARGV[1] is always the prefix of the queue's keys.

/**
 * For each id, its state: 0 if there is no such job, 1 if it has not ended, its return value if it has completed, and
 * a list holding the reason if BullMQ has failed it. The reply stops short once it is large.
 */
export const inspect = `
local states, bytes = {}, 0
for i = 2, #ARGV do
  local job = redis.call("HMGET", ARGV[1] .. ARGV[i], "timestamp", "finishedOn", "returnvalue", "failedReason")
  if not job[1] then states[i - 1] = 0
  elseif not job[2] then states[i - 1] = 1
  elseif not job[3] then states[i - 1] = { job[4] or "" }
  else
    states[i - 1] = job[3]
    bytes = bytes + #job[3]
    if bytes > 8388608 then break end
  end
end
return states`

/** Removes those of the jobs that have ended. */
export const remove = `
for i = 2, #ARGV do
  if redis.call("ZREM", ARGV[1] .. "completed", ARGV[i]) == 1 or redis.call("ZREM", ARGV[1] .. "failed", ARGV[i]) == 1 then
    redis.call("DEL", ARGV[1] .. ARGV[i])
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
