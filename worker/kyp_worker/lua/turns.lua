-- Whose job is next. Owners share the workers equally, and so do the lanes of one owner.

-- How many of the least served are compared.
local CANDIDATES = 64
-- Seconds by which a newcomer is behind, so that a stream of them cannot starve one who waits.
local LATE = 1e-3

local function join(turns, name)
  local least = redis.call('ZRANGE', turns, 0, 0, 'WITHSCORES')[2]
  redis.call('ZADD', turns, 'NX', least and least + LATE or 0, name)
end

-- `announced` is when a message is sent for the job, or 0 if that is left to the upkeep.
local function enqueue(job, announced)
  if redis.call('ZADD', 'kyp:waiting', announced, job.id) == 0 then return end
  tally('kyp:load', job.owner .. ':queued', 1)
  redis.call('ZADD', 'kyp:lane:' .. job.lane, job.created, job.id)
  join('kyp:lanes:' .. job.owner, job.lane)
  join('kyp:turns', job.owner)
end

local function leave_if_empty(owner, lane)
  if lane and redis.call('EXISTS', 'kyp:lane:' .. lane) == 0 then
    redis.call('ZREM', 'kyp:lanes:' .. owner, lane)
  end
  if redis.call('EXISTS', 'kyp:lanes:' .. owner) == 0 then
    redis.call('ZREM', 'kyp:turns', owner)
    redis.call('HDEL', 'kyp:load', owner .. ':queued')
  end
end

local function dequeue(job)
  redis.call('ZREM', 'kyp:queued', job.id)
  redis.call('ZREM', 'kyp:waiting', job.id)
  if job.owner and redis.call('ZREM', 'kyp:lane:' .. job.lane, job.id) == 1 then
    tally('kyp:load', job.owner .. ':queued', -1)
    leave_if_empty(job.owner, job.lane)
  end
end

local function queued()
  return redis.call('ZCARD', 'kyp:waiting') + redis.call('ZCARD', 'kyp:queued')
end

-- Of those who hold the fewest workers, the one who has had the least time.
local function next_of(turns, held)
  local best
  for _, name in ipairs(redis.call('ZRANGE', turns, 0, CANDIDATES - 1)) do
    if not best or (held[name] or 0) < (held[best] or 0) then best = name end
  end
  return best
end

local function charge_time(job, seconds)
  redis.call('ZADD', 'kyp:turns', 'XX', 'INCR', seconds, job.owner)
  redis.call('ZADD', 'kyp:lanes:' .. job.owner, 'XX', 'INCR', seconds, job.lane)
  if job.tag then
    -- The pace follows a slow job at once, and quick ones by degrees.
    local pace = math.max(seconds, 0.8 * tallied('kyp:tag:' .. job.lane, 'pace') + 0.2 * seconds)
    redis.call('HSET', 'kyp:tag:' .. job.lane, 'pace', pace)
  end
end

-- Format 1 had one queue for all, and two of Celery's.
local function adopt_format_1()
  local ids = redis.call('ZRANGE', 'kyp:queued', 0, args.batch - 1)
  for _, id in ipairs(ids) do
    local job = load(id)
    redis.call('ZREM', 'kyp:queued', id)
    if job.state == 'queued' then enqueue(job, 0) end
  end
  if #ids > 0 then redis.call('UNLINK', 'kyp:queue:resent', 'kyp:unacked', 'kyp:unacked:index') end
end
