-- What is done each second, and what is known of the store's condition.

local function due(index, before, count)
  return redis.call('ZRANGEBYSCORE', index, '-inf', before, 'LIMIT', 0, count)
end

-- While the store was down no worker could renew its lease, so that time does not count.
local function excuse_outage()
  local silence = now - (redis.call('HGET', 'kyp:clocks', 'swept') or now)
  if silence > args.outage then
    for _, id in ipairs(redis.call('ZRANGE', 'kyp:running', 0, -1)) do
      local ends = redis.call('ZSCORE', 'kyp:running', id) + silence
      redis.call('ZADD', 'kyp:running', math.min(ends, now + args.lease), id)
    end
  end
  redis.call('HSET', 'kyp:clocks', 'swept', now)
end

-- If a job has waited while no message does, its message was lost or never sent. One is enough,
-- since the worker that it wakes sends the next.
local function unannounced()
  if redis.call('LLEN', args.queue) > 0 then return {} end
  local ids = due('kyp:waiting', now - args.grace, 1)
  if ids[1] then redis.call('ZADD', 'kyp:waiting', now, ids[1]) end
  return ids
end

function operations.upkeep()
  even_if_full()
  redis.call('ZREMRANGEBYSCORE', 'kyp:workers', '-inf', now)
  redis.call('ZREMRANGEBYSCORE', 'kyp:troubles', '-inf', now)
  adopt_format_1()
  excuse_outage()
  local lost = due('kyp:running', now, args.batch)
  for _, id in ipairs(lost) do
    local job = load(id)
    if job.state then abandon(job, args.cause) else remove(job) end
  end
  for _, id in ipairs(due('kyp:ended', now, args.batch)) do remove(load(id)) end
  -- A record that Redis evicted took with it what was booked for the job.
  if queued() == 0 and redis.call('EXISTS', 'kyp:running') == 0 then
    redis.call('HDEL', 'kyp:load', 'reserved')
    if redis.call('EXISTS', 'kyp:ended') == 0 then redis.call('UNLINK', 'kyp:load') end
  end
  return {lost, unannounced()}
end

function operations.condition()
  even_if_full() -- It fails on a replica, and where Redis cannot write to its disk.
  local free, limit = free_bytes(0)
  return cjson.encode({
    free = free < math.huge and free or nil,
    limit = limit,
    workers = redis.call('ZCOUNT', 'kyp:workers', now, '+inf'),
    troubles = table.concat(redis.call('ZRANGEBYSCORE', 'kyp:troubles', now, '+inf'), '; '),
    policy = info('memory', 'maxmemory_policy'),
    appendonly = info('persistence', 'aof_enabled'),
    publishes = type(redis.pcall('PUBLISH', 'kyp:changes', '')) == 'number',
  })
end

local missing = missing_commands()
if #missing > 0 then
  return redis.error_reply('NOPERM this user may not run ' .. table.concat(missing, ', ') ..
                           ' on the keys kyp:*')
end
return operations[ARGV[1]]()
