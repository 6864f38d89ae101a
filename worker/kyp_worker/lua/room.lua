-- Whether there is room for a job, and later for its result.

-- The part of maxmemory, or without any limit of the host's memory, that is promised to jobs. The
-- rest is for Redis's buffers, and for results that are larger than expected.
local OF_MAXMEMORY, OF_THE_HOST = 0.9, 0.5

local sections = {}

-- Nil if the user may not ask.
local function info(section, name)
  sections[section] = sections[section] or redis.pcall('INFO', section)
  local text = sections[section]
  return type(text) == 'string' and string.match(text, '\n' .. name .. ':([^\r]*)') or nil
end

-- The bytes that Redis may hold, and those that it holds.
local function memory()
  local used = tonumber(info('memory', 'used_memory'))
  if not used then return math.huge, 0 end
  local capacity = OF_MAXMEMORY * (tonumber(info('memory', 'maxmemory')) or 0)
  if capacity == 0 and not args.max_bytes then
    capacity = OF_THE_HOST * (tonumber(info('memory', 'total_system_memory')) or 0)
  end
  local buffers = tonumber(info('memory', 'mem_not_counted_for_evict')) or 0
  return capacity > 0 and capacity or math.huge, used - buffers
end

-- The bytes that are not yet promised, the limit that leaves so few, and the most there can be.
-- `arrived` bytes of the jobs in question are in Redis already.
local function free_bytes(arrived)
  local capacity, used = memory()
  local reserved, most = tallied('kyp:load', 'reserved'), args.max_bytes or math.huge
  local free, limit = capacity - used - reserved + arrived, 'memory'
  local others = {bytes = most - tallied('kyp:load', 'bytes'),
                  disk = (args.free_disk or math.huge) - reserved + arrived}
  for name, amount in pairs(others) do
    if amount < free then free, limit = amount, name end
  end
  return free, limit, math.min(capacity, most)
end

-- An owner may hold `greed` times what it leaves free. So there is always room for one who has
-- little, and those who want more tend to equal parts (Choudhury and Hahne's dynamic thresholds).
local function is_greedy(held, wanted, free)
  return args.greed and held > 0 and held + wanted > args.greed * (free - wanted)
end

-- The limit that a job of that many bytes would pass; nil if there is none.
local function limit_passed(owner, bytes, free, limit, capacity)
  local places = args.max_queued - queued()
  if bytes > capacity then return 'size' end
  if places < 1 then return 'queue' end
  if bytes > free then return limit end
  if is_greedy(tallied('kyp:load', owner .. ':queued'), 1, places) then return 'share of queue' end
  if is_greedy(tallied('kyp:load', owner .. ':bytes'), bytes, free) then return 'share of bytes' end
end

-- Books what the job takes up, and how much of that is only kept free for its result.
local function charge_bytes(job, bytes, reserve)
  tally('kyp:load', 'bytes', bytes - (job.bytes or 0))
  tally('kyp:load', job.owner .. ':bytes', bytes - (job.bytes or 0))
  tally('kyp:load', 'reserved', reserve - (job.reserve or 0))
  job.bytes, job.reserve = bytes, reserve
  redis.call('HSET', key(job.id), 'bytes', bytes, 'reserve', reserve)
end

-- Asked before a large file is staged.
function operations.room()
  return limit_passed(args.owner, args.bytes, free_bytes(0))
end
