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
-- A record that has gone missing, by eviction or by someone's hand, is forgotten when it is met.

local MOST_MISSING_LISTED = 1000  -- with no worker to log them, the list must not grow for ever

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

local function update_turn(owner)
  if call('EXISTS', key.index(owner, 'direct', 'queued'), key.index(owner, 'batch', 'queued')) > 0
  then
    call('ZADD', key.turns, 'NX', now, owner)
  else
    call('ZREM', key.turns, owner)
    call('HDEL', key.last_lane, owner)
  end
end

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
  if old == 'queued' or status == 'queued' then update_turn(owner) end
end

local function enqueue(kind, id, owner, lane, fields)
  local flat = { 'format', FORMAT, 'owner', owner, 'lane', lane, 'created', now }
  for name, value in pairs(fields) do
    table.insert(flat, name)
    table.insert(flat, value)
  end
  call('HSET', key.record(kind, id), unpack(flat))
  charge(id, owner, size_when_new(fields))
  move(kind, id, 'queued')
end

local function grant_token(id, token, lease)
  call('HSET', key.record('job', id), 'token', token)
  call('HSET', key.holders, token, id)
  call('ZADD', key.leases, now + lease, token)
end

-- A job with outputs needs no solver slot, so it runs at once. Its first step makes one point.
local function open_trials(id, patience)
  move('job', id, 'running')
  call('HSET', key.record('job', id), 'started', now, 'attempts', 1, 'wanted', 1)
  set_alarm(id, now + patience)
  request_step(id)
end

local function start(id, token, lease)
  local job = key.record('job', id)
  local created, study = unpack(call('HMGET', job, 'created', 'study'))
  move('job', id, 'running')
  grant_token(id, token, lease)
  call('HINCRBY', job, 'attempts', 1)
  call('HDEL', key.sweep, 'idle_seen', 'stalled_until')
  if call('HSETNX', job, 'started', now) == 1 then observe('wait', now - created) end
  if study and call('HSETNX', key.record('study', study), 'started', now) == 1 then
    move('study', study, 'running')
  end
end

local function revoke(token)
  call('HDEL', key.holders, token)
  call('ZREM', key.leases, token)
end

local function drop_token(job)
  local token = call('HGET', job, 'token')
  if token then
    call('HDEL', job, 'token')
    revoke(token)
  end
end

local function close(kind, id, status)
  move(kind, id, status)
  call('HSET', key.record(kind, id), 'finished', now)
  local receiver = call('HGET', key.record(kind, id), 'receiver')
  if receiver then schedule_delivery(kind, id, receiver, now) end
  redis.pcall('PUBLISH', ENDINGS, id)  -- a user may have no channels; those who wait also poll
end

local function close_study(id, status)
  close('study', id, status)
  call('ZADD', key.finished, now, 'study ' .. id)
end

local function count_in_study(id, status)
  local study = key.record('study', id)
  local failed = call('HINCRBY', study, 'failed_jobs', status == 'failed' and 1 or 0)
  if call('HINCRBY', study, 'finished_jobs', 1) == tonumber(call('HGET', study, 'total_jobs')) then
    local cancelled = call('HEXISTS', study, 'cancel') == 1
    close_study(id, cancelled and 'cancelled' or failed > 0 and 'failed' or 'completed')
  end
end

local function finish(id, status, reason)
  local job = key.record('job', id)
  local owner, started, study, reserve =
    unpack(call('HMGET', job, 'owner', 'started', 'study', 'reserve'))
  drop_token(job)
  local freed = (reserve or 0) + call('HSTRLEN', job, 'compiled')
  call('HDEL', job, 'checkpoint', 'reserve', 'compiled')
  charge(id, owner, (started and size_of_result(id) or 0) - freed)
  if status == 'failed' then call('HSET', job, 'error', reason) end
  if has_trials(id) then
    close_trials(id)
    announce_points(id)
  end
  close('job', id, status)
  count('outcome:' .. status)
  if started then observe('run', now - started) end
  -- A study's jobs are kept for as long as the study is.
  if study and owner_of('study', study) then
    count_in_study(study, status)
  else
    call('ZADD', key.finished, now, 'job ' .. id)
  end
end

local function erase(kind, id)
  local may_have_trials = kind == 'job' and (not owner_of(kind, id) or has_trials(id))
  refund(id)
  call('ZREM', key.finished, kind .. ' ' .. id)
  call('UNLINK', key.record(kind, id), key.history(id, 'entries'), key.history(id, 'frames'))
  if may_have_trials then erase_trials(id) end
end

local function unfinished_study_with(job, owner)
  for status in words('queued running') do
    for _, id in ipairs(call('ZRANGE', key.index(owner, 'study', status), 0, -1)) do
      local jobs = owner_of('study', id) and call('HGET', key.record('study', id), 'jobs')
      if jobs and string.find(jobs, job, 1, true) then return id end
    end
  end
end

-- Removes the traces of a record that is gone. In its study, an unfinished job has then failed.
local function forget(kind, id, owner)
  owner = owner or charge_of(id)
  erase(kind, id)
  if not owner then return end
  for lane in words(kind == 'job' and 'direct batch trials' or 'study') do
    for status in words('queued running completed cancelled failed') do
      if call('ZREM', key.index(owner, lane, status), id) == 1 then
        count(kind .. ':' .. status, -1)
        count('missing')
        call('RPUSH', key.missing, kind .. ' ' .. id)
        call('LTRIM', key.missing, -MOST_MISSING_LISTED, -1)
        update_turn(owner)
        local study = lane == 'batch' and unfinished(status) and unfinished_study_with(id, owner)
        if study then count_in_study(study, 'failed') end
      end
    end
  end
end

-- The job that the token gives the right to write to, if there still is one.
local function held_by(token)
  local id = call('HGET', key.holders, token)
  if id and owner_of('job', id) then return id end
  revoke(token)
  if id then forget('job', id) end
  return false
end

-- Takes a running job from its solver. `loss` says how it died; a clean hand-back has none.
local function release(id, loss, most_attempts)
  local job = key.record('job', id)
  local attempts, cancelled = unpack(call('HMGET', job, 'attempts', 'cancel'))
  local in_steps = has_trials(id)
  -- Such a job may run for weeks, so only the steps that were lost in a row count against it.
  if in_steps then attempts = call('HINCRBY', job, 'lost_steps', loss and 1 or 0) end
  if cancelled then
    finish(id, 'cancelled')
  elseif loss and tonumber(attempts) >= tonumber(most_attempts) then
    finish(id, 'failed', 'The job was interrupted in each of its ' .. attempts
      .. ' attempts. In the last, ' .. loss .. '. Its best point so far is kept. Submit it again,'
      .. ' and if it fails again, give this job\'s id to whoever runs the service.')
  elseif in_steps then
    if loss then count('retries') end
    drop_token(job)
    request_step(id)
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
    local owner, jobs = unpack(call('HMGET', record, 'owner', 'jobs'))
    for job in words(jobs) do
      if owner_of('job', job) then cancel('job', job, at_once) else forget('job', job, owner) end
    end
    -- Every job has ended now. If the study has not, it missed the end of one.
    if at_once and unfinished(call('HGET', record, 'status')) then close_study(id, 'cancelled') end
  elseif at_once or status == 'queued' then
    finish(id, 'cancelled')
  elseif has_trials(id) then
    request_step(id)
  end
end

-- Gives the number of records removed.
local function remove(kind, id, known_owner)
  if not owner_of(kind, id) then
    forget(kind, id, known_owner)
    return 1
  end
  local owner, once, jobs, receiver =
    unpack(call('HMGET', key.record(kind, id), 'owner', 'idempotency', 'jobs', 'receiver'))
  cancel(kind, id, true)
  local removed = 1
  for job in words(jobs or '') do removed = removed + remove('job', job, owner) end
  move(kind, id, nil)
  erase(kind, id)
  if receiver then drop_delivery(kind, id, receiver) end
  if once then call('DEL', key.idempotency(owner, once)) end
  return removed
end

-- At least one for each owner with a turn, should the counters have been lost.
local function queued_jobs()
  return math.max(call('HGET', key.counters, 'job:queued') or 0, call('ZCARD', key.turns))
end

-- How many Celery messages to send, at most `most`, for each queued job to have one.
local function missing_wake_ups(most)
  return math.max(math.min(queued_jobs(), most) - call('LLEN', WAKE_QUEUE), 0)
end
