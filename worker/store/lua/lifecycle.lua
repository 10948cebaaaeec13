-- The life of a job. Nothing else changes a status.
--
--   enqueue --> queued --start--> running --finish--> completed | cancelled | failed --> remove
--                 ^ |                |                              ^
--                 | +----------------|------------finish------------+
--                 +-----release------+
--
-- A running job has a token, and only its holder may write. Finishing or releasing a job drops
-- the token, so a job ends once, and a solver that wakes up late is refused.
-- A study follows its jobs: it runs once one has started, and ends when the last one does.

local function count(name, amount) call('HINCRBY', key.counters, name, amount or 1) end

local function observe(histogram, milliseconds)
  local bucket = '+Inf'
  for _, bound in ipairs(BUCKETS) do
    if milliseconds <= bound then bucket = bound break end
  end
  count(histogram .. ':' .. bucket)
  count(histogram .. ':sum', milliseconds)
end

local function unfinished(status) return status == 'queued' or status == 'running' end

-- With no new status, takes the record out of the indexes.
local function move(kind, id, status)
  local record = key.record(kind, id)
  local owner, lane, old = unpack(call('HMGET', record, 'owner', 'lane', 'status'))
  if old then
    call('ZREM', key.index(owner, lane, old), id)
    count(kind .. ':' .. old, -1)
  end
  if status then
    call('HSET', record, 'status', status)
    call('ZADD', key.index(owner, lane, status), 0, id)
    count(kind .. ':' .. status)
  end
  if call('EXISTS', key.index(owner, 'direct', 'queued'), key.index(owner, 'batch', 'queued')) > 0
  then
    call('ZADD', key.turns, 'NX', now, owner)
  else
    call('ZREM', key.turns, owner)
    call('HDEL', key.last_lane, owner)
  end
end

local function enqueue(kind, id, owner, lane, ...)
  call('HSET', key.record(kind, id),
    'format', FORMAT, 'owner', owner, 'lane', lane, 'created', now, ...)
  move(kind, id, 'queued')
end

local function start(id, token, lease)
  local job = key.record('job', id)
  local created, study = unpack(call('HMGET', job, 'created', 'study'))
  move('job', id, 'running')
  call('HSET', job, 'token', token)
  call('HINCRBY', job, 'attempts', 1)
  call('HSET', key.holders, token, id)
  call('ZADD', key.leases, now + lease, token)
  if call('HSETNX', job, 'started', now) == 1 then observe('wait', now - created) end
  if study and call('HSETNX', key.record('study', study), 'started', now) == 1 then
    move('study', study, 'running')
  end
end

local function drop_token(job)
  local token = call('HGET', job, 'token')
  if token then
    call('HDEL', job, 'token')
    call('HDEL', key.holders, token)
    call('ZREM', key.leases, token)
  end
end

local function close(kind, id, status)
  move(kind, id, status)
  call('HSET', key.record(kind, id), 'finished', now)
  call('PUBLISH', ENDINGS, id)
end

local function count_in_study(id, status)
  local study = key.record('study', id)
  local failed = call('HINCRBY', study, 'failed_jobs', status == 'failed' and 1 or 0)
  if call('HINCRBY', study, 'finished_jobs', 1) == tonumber(call('HGET', study, 'total_jobs')) then
    local cancelled = call('HEXISTS', study, 'cancel') == 1
    close('study', id, cancelled and 'cancelled' or failed > 0 and 'failed' or 'completed')
    call('ZADD', key.finished, now, 'study ' .. id)
  end
end

local function finish(id, status, reason)
  local job = key.record('job', id)
  local started, study = unpack(call('HMGET', job, 'started', 'study'))
  drop_token(job)
  call('HDEL', job, 'checkpoint')
  if status == 'failed' then call('HSET', job, 'error', reason) end
  close('job', id, status)
  count('outcome:' .. status)
  if started then observe('run', now - started) end
  -- A study's jobs are kept for as long as the study is.
  if study then count_in_study(study, status) else call('ZADD', key.finished, now, 'job ' .. id) end
end

-- Takes a running job from its solver. `loss` says how it died; a clean hand-back has none.
local function release(id, loss, most_attempts)
  local job = key.record('job', id)
  local attempts, cancelled = unpack(call('HMGET', job, 'attempts', 'cancel'))
  if cancelled then
    finish(id, 'cancelled')
  elseif loss and tonumber(attempts) >= tonumber(most_attempts) then
    finish(id, 'failed', 'The job was interrupted in each of its ' .. attempts
      .. ' attempts. In the last, ' .. loss .. '. Its best point so far is kept. Submit it again,'
      .. ' and if it fails again, give this job\'s id to whoever runs the service.')
  else
    if loss then count('retries') else call('HINCRBY', job, 'attempts', -1) end
    drop_token(job)
    move('job', id, 'queued')
  end
end

-- A running job is asked to stop, so that its solver can write a last result, unless `at_once`.
local function cancel(kind, id, at_once)
  local record = key.record(kind, id)
  local status = call('HGET', record, 'status')
  if not unfinished(status) then return end
  call('HSET', record, 'cancel', 1)
  if kind == 'study' then
    for job in words(call('HGET', record, 'jobs')) do cancel('job', job, at_once) end
  elseif at_once or status == 'queued' then
    finish(id, 'cancelled')
  end
end

-- Gives the number of records removed.
local function remove(kind, id)
  local record = key.record(kind, id)
  local owner, once, jobs = unpack(call('HMGET', record, 'owner', 'idempotency', 'jobs'))
  if not owner then return 0 end
  cancel(kind, id, true)
  local removed = 1
  for job in words(jobs or '') do removed = removed + remove('job', job) end
  move(kind, id, nil)
  call('ZREM', key.finished, kind .. ' ' .. id)
  call('UNLINK', record, key.history(id, 'entries'), key.history(id, 'frames'))
  if once then call('DEL', key.idempotency(owner, once)) end
  return removed
end

-- How many Celery messages to send, at most `most`, for each queued job to have one.
local function missing_wake_ups(most)
  local queued = tonumber(call('HGET', key.counters, 'job:queued') or 0)
  return math.max(math.min(queued, most) - call('LLEN', WAKE_QUEUE), 0)
end
